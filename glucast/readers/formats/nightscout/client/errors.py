"""The errors of a Nightscout site. No message ever holds the token or a full URL."""

from glucast.errors import GlucastError, InputError

TOKEN_VARIABLE = "NIGHTSCOUT_TOKEN"


class SiteError(GlucastError):
    """The site gave no usable answer. It may give one later."""


class AccessError(SiteError, InputError):
    """The site refused the token, or needs one and was given none."""

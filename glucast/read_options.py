"""The options for reading files: what a user can say where the files leave it open."""

import difflib
from typing import Annotated, Literal
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field

from glucast.settings import Settings
from glucast.units import Unit


def _iana_name(zone: str) -> str:
    """Return a time zone's name as the IANA database spells it, or raise an error with a hint.

    The letter case matters, since only some file systems ignore it.
    """
    names = {name.lower(): name for name in available_timezones()}
    key = zone.strip().lower().replace(" ", "_")
    if key in names:
        return names[key]
    suggestions = [name for name in sorted(names) if name.endswith(f"/{key}")]
    if "/" in key:  # Not for `UTC+2`, whose nearest name, Etc/GMT+2, lies west of Greenwich.
        suggestions += difflib.get_close_matches(key, names, n=1, cutoff=0.8)
    hint = f" (did you mean {names[suggestions[0]]}?)" if suggestions else ""
    raise ValueError(f"write a time zone's IANA name, as in Europe/Berlin or America/Denver{hint}")


class ReadOptions(Settings):
    """The settings of `--read` and of `input` in params.yaml. None leaves the choice to glucast."""

    time_column: str | None = None
    glucose_column: str | None = None
    subject_column: str | None = None
    basal_column: str | None = None
    """The column must be in U/h."""
    bolus_column: str | None = None
    long_acting_column: str | None = None
    carbs_column: str | None = None
    unit: Unit | None = None
    """The unit of glucose in a table whose header and values leave it in doubt."""
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    timezone: Annotated[str, AfterValidator(_iana_name)] | None = None
    """Where the person lives, for Nightscout's records, whose times are in UTC."""
    grams_per_exchange: float | None = Field(default=None, gt=0)
    """The grams of carbohydrate in one exchange or serving, for devices that count in those."""
    person: str | None = Field(default=None, min_length=1)
    """If this is set, all the files are one person's, who gets this name."""
    folders: Literal["person", "study", "period"] | None = None
    """What each folder within the source holds: one person, a study with names of its own, or one
    period of people who keep their names from folder to folder."""
    pseudonyms: bool = False
    """Whether to replace each person's name with one made from their first readings."""
    site_days: int = Field(default=90, ge=1, le=3660)
    """How many days to fetch from a Nightscout site."""

"""Explaining that something needs the full install, when only `glucast-core` is installed."""

import json
import shlex
from collections.abc import Iterable
from importlib.util import find_spec
from urllib.parse import unquote, urlsplit

from glucast.errors import NotInstalledError

PIPELINE_PACKAGES = ("dvc", "mlflow", "optuna", "prefect")


def require_packages(packages: Iterable[str], needed_by: str) -> None:
    """Raise a one-line error, with the command to run, if any of the packages is missing."""
    missing = [package for package in packages if not is_installed(package)]
    if missing:
        raise NotInstalledError(
            f"{needed_by} needs the full install of glucast, for {', '.join(missing)}. "
            f"To get it, run: {_full_install_command()}"
        )


def is_installed(package: str) -> bool:
    """Tell whether a package can be imported, without importing it."""
    try:
        return find_spec(package) is not None
    except ImportError:
        return False


def _full_install_command() -> str:
    """Return the pip command that installs glucast from where `glucast-core` came from.

    It cannot be `pip install glucast`, since glucast is in no package index.
    """
    from importlib.metadata import distributions

    for core in distributions(name="glucast-core"):
        origin = json.loads(core.read_text("direct_url.json") or "{}")  # As pip records it.
        if "vcs_info" in origin:
            return f"pip install {shlex.quote('git+' + origin['url'])}"
        if "dir_info" in origin:
            clone = unquote(urlsplit(origin["url"]).path).removesuffix("/core")
            return f"pip install {shlex.quote(clone)}"
    return "pip install . (in a clone of glucast)"

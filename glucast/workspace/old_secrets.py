"""Finding stored Nightscout profiles that hold secrets."""

import configparser
import filecmp
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from glucast.workspace import Workspace

PROFILE_MARK = re.compile(rb'"(store|defaultProfile|loopSettings)"\s*:')
SECRET = re.compile(rb'(token|secret|password)"\s*:\s*"[^"]', re.IGNORECASE)
OPENING_BYTES = 2**14


def warn_of_secrets(workspace: Workspace, warn: Callable[[str], None]) -> None:
    """Earlier versions stored Nightscout's profiles whole, and a person's own export still is.

    Nothing is deleted here, since the files are also the record of what a model was trained on.
    """
    in_use = _with_secrets(workspace.raw)
    copies = _with_secrets(workspace.replaced) + _with_secrets(_dvc_cache(workspace))
    old = [
        copy
        for copy in copies
        if not any(filecmp.cmp(copy, path, shallow=False) for path in in_use)
    ]
    if not (in_use or old):
        return
    sentences = ["stored Nightscout profiles hold secrets, such as the token for remote commands"]
    if old:
        sentences.append(f"Delete these old copies: {_listed(old)}")
    if in_use:
        sentences.append(
            f"To replace {_listed(in_use)}, fetch the site again with `glucast run URL`, or delete "
            "those fields from your export and run on that. That run names the copies to delete"
        )
    sentences.append("If you have used `dvc push`, the remote has the cache's files too")
    warn(". ".join(sentences))


def _with_secrets(folder: Path) -> list[Path]:
    """DVC names files by their hash, so the content decides. Only a profile is read whole."""
    found = []
    for path in folder.rglob("*"):
        with suppress(OSError), path.open("rb") as file:  # A folder, or another user's file.
            opening = file.read(OPENING_BYTES)
            if PROFILE_MARK.search(opening) and SECRET.search(opening + file.read()):
                found.append(path)
    return sorted(found)


def _dvc_cache(workspace: Workspace) -> Path:
    """Read without DVC, which takes a second to import."""
    config = configparser.ConfigParser(interpolation=None, strict=False)
    with suppress(configparser.Error, UnicodeError):
        config.read([workspace.dvc / "config", workspace.dvc / "config.local"], "utf-8")
    folder = config.get("cache", "dir", fallback="cache").strip("\"'")
    return workspace.dvc / Path(folder).expanduser()


def _listed(paths: list[Path]) -> str:
    return ", ".join(str(path.resolve()) for path in paths)

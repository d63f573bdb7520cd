"""Warning of Nightscout profiles in a workspace that hold secrets, such as Loop's device token.

`glucast run URL` drops those fields as it fetches a site. A person's own export still has them,
and so does a site that release 20921c5 or 17a03ec fetched.
"""

import configparser
import filecmp
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from glucast.workspace import Workspace

PROFILE_KEY = re.compile(rb'"(store|defaultProfile|loopSettings)"\s*:')
SECRET_FIELD = re.compile(rb'(token|secret|password)"\s*:\s*"[^"]', re.IGNORECASE)
HEAD_BYTES = 2**14


def warn_of_secrets(workspace: Workspace, warn: Callable[[str], None]) -> None:
    """Name each stored profile that holds a secret, and say how to get rid of it.

    Nothing is deleted here, since the files are also the record of what a model was trained on.
    """
    in_use = _profiles_with_secrets(workspace.raw)
    old_copies = []
    for folder in (workspace.replaced, _dvc_cache(workspace)):
        for copy in _profiles_with_secrets(folder):
            if not any(filecmp.cmp(copy, path, shallow=False) for path in in_use):
                old_copies.append(copy)
    if not (in_use or old_copies):
        return
    sentences = ["stored Nightscout profiles hold secrets, such as the token for remote commands"]
    if old_copies:
        sentences.append(f"Delete these old copies: {_join_paths(old_copies)}")
    if in_use:
        sentences.append(
            f"To replace {_join_paths(in_use)}, fetch the site again with `glucast run URL`, or "
            "delete those fields from your export and run on that. That run names the copies to "
            "delete"
        )
    sentences.append("If you have used `dvc push`, the remote has the cache's files too")
    warn(". ".join(sentences))


def _profiles_with_secrets(folder: Path) -> list[Path]:
    """Find the profiles that hold a secret. This goes by content, as DVC's cache renames files."""
    profiles = []
    for path in folder.rglob("*"):
        with suppress(OSError), path.open("rb") as file:  # It may be a folder, or another user's.
            head = file.read(HEAD_BYTES)
            if PROFILE_KEY.search(head) and SECRET_FIELD.search(head + file.read()):
                profiles.append(path)
    return sorted(profiles)


def _dvc_cache(workspace: Workspace) -> Path:
    """Find the folder of DVC's cache without DVC, which takes a second to import."""
    config = configparser.ConfigParser(interpolation=None, strict=False)
    with suppress(configparser.Error, UnicodeError):
        config.read([workspace.dvc / "config", workspace.dvc / "config.local"], "utf-8")
    folder = config.get("cache", "dir", fallback="cache").strip("\"'")
    return workspace.dvc / Path(folder).expanduser()


def _join_paths(paths: list[Path]) -> str:
    return ", ".join(str(path.resolve()) for path in paths)

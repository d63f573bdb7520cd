"""Bringing data into a workspace: all of a source, or only what is new in it."""

import configparser
import filecmp
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from glucast.errors import InputError
from glucast.files import link_or_copy, replacing
from glucast.read_options import ReadOptions
from glucast.readers import known_files
from glucast.readers.formats.nightscout.download import downloaded
from glucast.readers.formats.nightscout.site import is_url
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.store import read_record, write_record

PROFILE_MARK = re.compile(rb'"(store|defaultProfile|loopSettings)"\s*:')
SECRET = re.compile(rb'(token|secret|password)"\s*:\s*"[^"]', re.IGNORECASE)
OPENING_BYTES = 2**14


def remember_source(workspace: Workspace, source: str | Path) -> None:
    """Outside params.yaml and git: a path holds only here, and may name a patient."""
    write_record(workspace.source, source=str(source if is_url(source) else Path(source).resolve()))


def remembered_source(workspace: Workspace) -> str | None:
    return read_record(workspace.source)["source"] if workspace.source.exists() else None


def import_data(workspace: Workspace, source: Path, files: list[Path]) -> Path | None:
    """Make data/raw a copy of `files`. What this displaces is kept, in the folder returned."""
    new, old = _by_name(source, files), _raw_files(workspace)
    changed = [name for name in old if name not in new or not _same(old[name], new[name])]
    if old.keys() == new.keys() and not changed:
        return None
    displaced = {name: old[name] for name in changed if not _grew(old[name], new.get(name))}
    kept = workspace.replaced / time.strftime("%Y%m%dT%H%M%S")
    with replacing(workspace.raw) as draft:
        for folder, contents in ((draft, new), (kept, displaced)):
            for name, path in contents.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, folder / name)
    return kept if displaced else None


@contextmanager
def with_news(
    workspace: Workspace, source: str, options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Path | None]:
    """A temporary folder like data/raw with the source's news added, or None if it has none."""
    with ExitStack() as stack:
        place = Path(source)
        if is_url(source):
            update = downloaded(source, options.site_days, warn, workspace.raw)
            place = stack.enter_context(update)
        old, offered = _raw_files(workspace), _by_name(place, known_files(place, options))
        if all(name in old and _same(old[name], path) for name, path in offered.items()):
            yield None
            return
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for name, path in (old | offered).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            link_or_copy(path.resolve(), folder / name)
        try:
            yield folder
        except InputError as error:  # Name the user's file, rather than our link to it.
            shown = "the site" if is_url(source) else str(_base(place))
            raise InputError(str(error).replace(str(folder), shown)) from None


@contextmanager
def side_by_side(sources: Sequence[Path], options: ReadOptions) -> Iterator[Path]:
    """A temporary folder with a link to each source, under the source's own name."""
    links: dict[str, Path] = {}
    for source in sources:
        if not known_files(source, options):
            raise InputError(f"{source}: holds no file in a known format")
        if (other := links.setdefault(source.resolve().name, source)) is not source:
            raise InputError(f"{other} and {source} have the same name. Rename one")
    with tempfile.TemporaryDirectory() as name:
        for link, source in links.items():
            link_or_copy(source.resolve(), Path(name, link))
        try:
            yield Path(name)
        except InputError as error:  # Name the user's file, rather than our link to it.
            message = str(error)
            for link, source in links.items():
                message = message.replace(str(Path(name, link)), str(source))
            raise InputError(message.replace(name, "the studies")) from None


def warn_of_secrets(workspace: Workspace, warn: Callable[[str], None]) -> None:
    """Earlier versions stored Nightscout's profiles whole, and a person's own export still is.

    Nothing is deleted here, since the files are also the record of what a model was trained on.
    """
    in_use = _with_secrets(workspace.raw)
    copies = _with_secrets(workspace.replaced) + _with_secrets(_dvc_cache(workspace))
    old = [copy for copy in copies if not any(_same(copy, path) for path in in_use)]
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


def _base(source: Path) -> Path:
    return source if source.is_dir() else source.parent


def _by_name(source: Path, files: list[Path]) -> dict[Path, Path]:
    return {file.relative_to(_base(source)): file for file in files}


def _raw_files(workspace: Workspace) -> dict[Path, Path]:
    paths = [path for path in workspace.raw.rglob("*") if path != workspace.no_data_note]
    return _by_name(workspace.raw, [path for path in paths if path.is_file()])


def _same(old: Path, new: Path) -> bool:
    return filecmp.cmp(old, new, shallow=False)


def _grew(old: Path, new: Path | None) -> bool:
    """Whether the new file is the old with more at its end, or at the end of its JSON list."""
    return new is not None and new.read_bytes().startswith(old.read_bytes().removesuffix(b"]"))

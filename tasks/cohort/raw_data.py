"""Bringing data into a workspace: all of a source, or only what is new in it."""

import filecmp
import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from glucast.errors import InputError
from glucast.files import link_or_copy, replacing
from glucast.read_options import ReadOptions
from glucast.readers import known_batches, known_files, read_source
from glucast.readers.assembly.editions import EARLIER, edition_of, first_place
from glucast.readers.formats.nightscout.download import downloaded
from glucast.readers.formats.nightscout.site import is_url
from glucast.readers.log import AMOUNTS, seconds
from glucast.workspace import Workspace
from glucast.workspace.store import read_record, write_record


def remember_source(workspace: Workspace, source: str | Path) -> None:
    """Outside params.yaml and git: a path holds only here, and may name a patient."""
    write_record(workspace.source, source=str(source if is_url(source) else Path(source).resolve()))


def remembered_source(workspace: Workspace) -> str | None:
    return read_record(workspace.source)["source"] if workspace.source.exists() else None


def enclosing_source(workspace: Workspace, source: str) -> Path | None:
    """The remembered folder, if this is a part of it. Its files then keep their folders' names."""
    known = remembered_source(workspace)
    is_inside = known and not is_url(source) and Path(known) in Path(source).resolve().parents
    return Path(known) if known and is_inside else None


def import_data(workspace: Workspace, source: Path, files: list[Path]) -> Path | None:
    """Make data/raw a copy of `files`. What this displaces is kept, in the folder returned."""
    new, old = _by_name(source, files), _raw_files(workspace)
    changed = [name for name in old if name not in new or not _same(old[name], new[name])]
    if old.keys() == new.keys() and not changed:
        return None
    editions = _editions(new)
    displaced = {
        name: old[name]
        for name in changed
        if not (
            _grew(old[name], new.get(name)) or _is_among(old[name], editions[first_place(name)])
        )
    }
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
    """A temporary folder like data/raw with the source's news added, or None if it has none.

    No day is lost: an export that a later one displaces stays, as an earlier edition.
    """
    with ExitStack() as stack:
        place = Path(source)
        if is_url(source):
            update = downloaded(source, options.site_days, warn, workspace.raw)
            place = stack.enter_context(update)
        base = enclosing_source(workspace, source) or place
        files = known_files(place.resolve() if base != place else place, options)
        old, offered = _raw_files(workspace), _by_name(base, files)
        known = _editions(old)
        news = {
            name: path
            for name, path in offered.items()
            if not _is_among(path, known[first_place(name)])
        }
        if not news:
            yield None
            return
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        _link(folder, old | news)
        try:
            if not is_url(source):  # A download has been joined to the stored one already.
                _link(folder, _to_keep(workspace, news, options))
            yield folder
        except InputError as error:  # Name the user's file, rather than our link to it.
            shown = "the site" if is_url(source) else str(_base(base))
            message = str(error).replace(str(folder / EARLIER), str(workspace.raw / EARLIER))
            raise InputError(message.replace(str(folder), shown)) from None


def _to_keep(
    workspace: Workspace, news: dict[Path, Path], options: ReadOptions
) -> dict[Path, Path]:
    """The raw files with days that would be lost to news of the same name, by their new names."""
    old = _raw_files(workspace)
    replaced = {old[name] for name in news if name in old and not _grew(old[name], news[name])}
    kept: set[Path] = set()
    for batch in known_batches(workspace.raw, options) if replaced else ():
        if batch & replaced:
            before = _by_name(workspace.raw, list(batch))
            after = {name: news.get(name, path) for name, path in before.items()}
            if _coverage(before, options) - _coverage(after, options):
                kept |= before.keys()
    number = 1 + max((int(edition_of(name) or 0) for name in old), default=0)
    return {Path(EARLIER, str(number), name): old[name] for name in kept}


def _coverage(files: dict[Path, Path], options: ReadOptions) -> set[tuple[str, str, int]]:
    """Whose data they hold, of which signal, and when. Files that cannot be read hold none.

    Readings count by the hour and the rest by the day, so that a correction is no loss.
    """
    covered = set()
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        _link(Path(folder), files)
        for log in read_source(folder, options.model_copy(update={"pseudonyms": False})).logs:
            for signal in ("readings_mgdl", "basal_u_per_h", *AMOUNTS):
                span_s = 3600 if signal == "readings_mgdl" else 24 * 3600
                times_s = seconds(getattr(log, signal).dropna().index)
                covered |= {(log.subject, signal, span) for span in set(times_s // span_s)}
    return covered


def _editions(files: dict[Path, Path]) -> dict[Path, list[Path]]:
    """By the name that they came with."""
    editions = defaultdict(list)
    for name, path in files.items():
        editions[first_place(name)].append(path)
    return editions


def _is_among(path: Path, others: list[Path]) -> bool:
    return any(_same(other, path) for other in others)


def _link(folder: Path, files: dict[Path, Path]) -> None:
    for name, path in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        link_or_copy(path.resolve(), folder / name)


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

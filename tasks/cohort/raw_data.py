"""Bringing files into data/raw: all of a source, or only what is new in it.

A source is a file, a folder or a Nightscout URL. A file's name is its path within its source, which
is also its path within data/raw.
"""

import filecmp
import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from glucast.errors import InputError
from glucast.files import atomic_write, link_or_copy
from glucast.read_options import ReadOptions
from glucast.readers import known_batches, known_files, read_source
from glucast.readers.assembly.editions import EARLIER_FOLDER, edition_of, original_path
from glucast.readers.formats.nightscout.download import download_site
from glucast.readers.formats.nightscout.site import is_url
from glucast.readers.log import AMOUNTS, to_seconds
from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json

HOUR_S = 3600
DAY_S = 24 * HOUR_S

FilesByName = dict[Path, Path]
"""Where each file lies, by its name."""


def remember_source(workspace: Workspace, source: str | Path) -> None:
    """Note where the data came from, so that `glucast retrain` can look there again.

    The note is kept out of params.yaml and git, since a path holds only on this machine and may
    name a patient.
    """
    location = source if is_url(source) else Path(source).resolve()
    write_versioned_json(workspace.source, source=str(location))


def remembered_source(workspace: Workspace) -> str | None:
    """Return the path or URL that the data last came from, if there is one."""
    return read_versioned_json(workspace.source)["source"] if workspace.source.exists() else None


def enclosing_source(workspace: Workspace, source: str) -> Path | None:
    """Return the remembered folder if `source` lies within it, and otherwise None."""
    remembered = remembered_source(workspace)
    if remembered and not is_url(source) and Path(remembered) in Path(source).resolve().parents:
        return Path(remembered)
    return None


def import_data(workspace: Workspace, source: Path, files: list[Path]) -> Path | None:
    """Make data/raw a copy of `files`, which lie in `source`.

    Raw files whose content would be lost are kept in a backup folder. Returns that folder, or None
    if no backup was needed.
    """
    new_files = _by_name(source, files)
    old_files = _raw_files(workspace)
    changed_files = {
        name: path
        for name, path in old_files.items()
        if name not in new_files or not _has_same_content(path, new_files[name])
    }
    if old_files.keys() == new_files.keys() and not changed_files:
        return None

    new_editions = _editions_by_original_name(new_files)
    lost_files = {}
    for name, path in changed_files.items():
        was_extended = name in new_files and _is_extension(path, new_files[name])
        if not was_extended and not _has_copy_among(path, new_editions[original_path(name)]):
            lost_files[name] = path
    backup_folder = workspace.replaced / time.strftime("%Y%m%dT%H%M%S")
    with atomic_write(workspace.raw) as draft:
        _copy_into(draft, new_files)
        _copy_into(backup_folder, lost_files)
    return backup_folder if lost_files else None


@contextmanager
def raw_data_with_updates(
    workspace: Workspace, source: str, options: ReadOptions, warn: Callable[[str], None]
) -> Iterator[Path | None]:
    """Give a temporary folder with the raw files and the source's new ones. None if none is new.

    No day is lost: an export that a later one of the same name displaces stays in the folder, as
    an earlier edition.
    """
    with ExitStack() as stack:
        path = Path(source)
        if is_url(source):
            path = stack.enter_context(
                download_site(source, options.site_days, warn, workspace.raw)
            )
        root = path
        # If the source lies within the remembered folder, files are named relative to that folder.
        if enclosing_folder := enclosing_source(workspace, source):
            root, path = enclosing_folder, path.resolve()

        raw_files = _raw_files(workspace)
        new_files = _without_known_files(_by_name(root, known_files(path, options)), raw_files)
        if not new_files:
            yield None
            return
        folder = Path(stack.enter_context(TemporaryDirectory()))
        _link_into(folder, raw_files | new_files)
        try:
            if not is_url(source):  # A download has been joined to the stored one already.
                _link_into(folder, _earlier_editions_to_keep(workspace, new_files, options))
            yield folder
        except InputError as error:  # Name the user's file, rather than the link to it.
            origin = "the site" if is_url(source) else str(_folder_of(root))
            message = str(error).replace(
                str(folder / EARLIER_FOLDER), str(workspace.raw / EARLIER_FOLDER)
            )
            raise InputError(message.replace(str(folder), origin)) from None


@contextmanager
def linked_sources(sources: Sequence[Path], options: ReadOptions) -> Iterator[Path]:
    """Give a temporary folder with a link to each source, under the source's own name."""
    sources_by_name: dict[str, Path] = {}
    for source in sources:
        if not known_files(source, options):
            raise InputError(f"{source}: holds no file in a known format")
        name = source.resolve().name
        if name in sources_by_name:
            raise InputError(f"{sources_by_name[name]} and {source} have the same name. Rename one")
        sources_by_name[name] = source
    with TemporaryDirectory() as folder:
        for name, source in sources_by_name.items():
            link_or_copy(source.resolve(), Path(folder, name))
        try:
            yield Path(folder)
        except InputError as error:  # Name the user's file, rather than the link to it.
            message = str(error)
            for name, source in sources_by_name.items():
                message = message.replace(str(Path(folder, name)), str(source))
            raise InputError(message.replace(folder, "the studies")) from None


def _without_known_files(files: FilesByName, raw_files: FilesByName) -> FilesByName:
    """Leave out each file that equals some edition of the raw file of its name."""
    raw_editions = _editions_by_original_name(raw_files)
    return {
        name: path
        for name, path in files.items()
        if not _has_copy_among(path, raw_editions[original_path(name)])
    }


def _earlier_editions_to_keep(
    workspace: Workspace, new_files: FilesByName, options: ReadOptions
) -> FilesByName:
    """Find the raw files with days that new files of the same names lack.

    They are returned under the names that they will have as an earlier edition. Files that are read
    together, such as a site's readings and its profile, are kept together.
    """
    raw_files = _raw_files(workspace)
    overwritten_paths = {
        raw_files[name]
        for name, path in new_files.items()
        if name in raw_files and not _is_extension(raw_files[name], path)
    }
    if not overwritten_paths:
        return {}
    files_to_keep: FilesByName = {}
    for batch in known_batches(workspace.raw, options):
        if batch & overwritten_paths:
            before = _by_name(workspace.raw, batch)
            after = {name: new_files.get(name, path) for name, path in before.items()}
            if _covered_periods(before, options) - _covered_periods(after, options):
                files_to_keep |= before
    edition = 1 + max(int(edition_of(name) or 0) for name in raw_files)
    return {Path(EARLIER_FOLDER, str(edition), name): path for name, path in files_to_keep.items()}


def _covered_periods(files: FilesByName, options: ReadOptions) -> set[tuple[str, str, int]]:
    """Return each person, signal and period for which the files hold data.

    A period is an hour for readings and a day for the other signals. Comparing periods, rather than
    values, keeps a corrected value from counting as lost data. Unreadable files cover no period.
    """
    periods = set()
    with TemporaryDirectory() as folder, suppress(InputError):
        _link_into(Path(folder), files)
        for log in read_source(folder, options.model_copy(update={"pseudonyms": False})).logs:
            for signal in ("readings_mgdl", "basal_u_per_h", *AMOUNTS):
                period_s = HOUR_S if signal == "readings_mgdl" else DAY_S
                times_s = to_seconds(getattr(log, signal).dropna().index)
                periods |= {(log.subject, signal, period) for period in set(times_s // period_s)}
    return periods


def _editions_by_original_name(files: FilesByName) -> dict[Path, list[Path]]:
    editions = defaultdict(list)
    for name, path in files.items():
        editions[original_path(name)].append(path)
    return editions


def _raw_files(workspace: Workspace) -> FilesByName:
    paths = workspace.raw.rglob("*")
    files = [path for path in paths if path.is_file() and path != workspace.no_data_note]
    return _by_name(workspace.raw, files)


def _by_name(source: Path, files: Iterable[Path]) -> FilesByName:
    return {file.relative_to(_folder_of(source)): file for file in files}


def _folder_of(source: Path) -> Path:
    return source if source.is_dir() else source.parent


def _copy_into(folder: Path, files: FilesByName) -> None:
    for name, path in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, folder / name)


def _link_into(folder: Path, files: FilesByName) -> None:
    for name, path in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        link_or_copy(path.resolve(), folder / name)


def _has_copy_among(path: Path, others: list[Path]) -> bool:
    return any(_has_same_content(other, path) for other in others)


def _has_same_content(first: Path, second: Path) -> bool:
    return filecmp.cmp(first, second, shallow=False)


def _is_extension(old: Path, new: Path) -> bool:
    """Tell whether the new file is the old with more at its end, or at the end of its JSON list."""
    return new.read_bytes().startswith(old.read_bytes().removesuffix(b"]"))

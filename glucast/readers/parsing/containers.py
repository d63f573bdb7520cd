"""Find the files to read inside folders, zips, gzipped files and workbooks.

Archives and workbooks are unpacked into a temporary folder, which lasts while they are read.
"""

import gzip
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, NamedTuple

from glucast.errors import InputError
from glucast.readers.parsing.text import MAX_FILE_BYTES
from glucast.readers.parsing.workbooks import XLS_SIGNATURE, sheet_title, workbook_of, write_sheets

MAX_NESTING = 3
MAX_ZIP_MEMBERS = 20_000
MAX_NAME_LENGTH = 100
ZIP_SIGNATURE = b"PK\3\4"
GZIP_SIGNATURE = b"\x1f\x8b"
EXPORT_SUFFIXES = (".zip", ".gz", ".xlsx", ".xls", ".xlsm")
HIDDEN_PREFIXES = (".", "~$", "__MACOSX")
# What the standard library raises for an archive that is damaged, cut short or locked.
ARCHIVE_ERRORS = (
    EOFError,
    NotImplementedError,
    RuntimeError,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    zlib.error,
)


def list_files(path: Path) -> list[Path]:
    """List the files in a folder and its subfolders, except hidden ones. A file lists itself."""
    if not path.exists():
        # A mistyped URL may hold a token.
        raise InputError(f"{str(path).partition('?')[0]}: no such file or folder")
    return list(_walk(path, ancestors=set())) if path.is_dir() else [path]


def _walk(folder: Path, ancestors: set[Path]) -> Iterator[Path]:
    if folder.resolve() in ancestors:  # A link that leads back up would never end.
        return
    is_workspace = (folder / "dvc.yaml").exists() and (folder / "data" / "raw").exists()
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith(HIDDEN_PREFIXES):
            continue
        if is_workspace and entry.name in ("data", "mlruns"):
            continue  # A workspace inside the source holds copies of the same people.
        if entry.is_dir():
            yield from _walk(entry, ancestors | {folder.resolve()})
        elif entry.is_file():
            yield entry


class InputFile(NamedTuple):
    """A file on disk, which may be our temporary copy, and the path that the user knows it by."""

    path: Path
    display_path: Path


@dataclass
class UnpackedFiles:
    """The files to read, once every container has been unpacked into `folder`."""

    folder: Path
    stays_packed: Callable[[Path], bool]
    """Says whether some reader takes an archive as it is."""
    display_paths: dict[Path, Path] = field(default_factory=dict)
    """For each file to read, the path that the user knows it by, such as a.zip/b.csv."""
    originals: dict[Path, Path] = field(default_factory=dict)
    """For each file to read, the user's file that it came from, such as a.zip."""
    _bytes_left: int = 0
    _container_count: int = 0

    def add(self, path: Path) -> None:
        """Add a file, or the files inside it if it is a container."""
        self._bytes_left = MAX_FILE_BYTES
        original = InputFile(path, path)
        try:
            contents = list(self._unpack_nested(original, MAX_NESTING))
        except InputError:
            if path.suffix.lower() in EXPORT_SUFFIXES:
                raise
            contents = []  # This is no export. It may be a letter in Word's format, for example.
        for file in contents or [original]:
            self.display_paths[file.path] = file.display_path
            self.originals[file.path] = path

    def display_name(self, file: Path) -> str:
        """Name a file for a message, with its title if it is a workbook's sheet."""
        if title := sheet_title(file):
            return f"{self.display_paths[file]}, sheet {title!r}"
        return str(self.display_paths[file])

    def names_except(self, files_read: set[Path]) -> list[str]:
        """Name the files that were not read. A container with nothing read is named as a whole."""
        originals_read = {self.originals[file] for file in files_read}
        names = []
        for file, original in self.originals.items():
            if original not in originals_read:
                names.append(original.name)
            elif file not in files_read:
                names.append(Path(self.display_name(file)).name)
        return list(dict.fromkeys(names))

    def _unpack_nested(self, file: InputFile, levels_left: int) -> Iterator[InputFile]:
        """Yield a file itself or, if it is a container, the files inside it at any level."""
        with file.path.open("rb") as stream:
            signature = stream.read(len(XLS_SIGNATURE))
        is_container = signature.startswith((ZIP_SIGNATURE, GZIP_SIGNATURE, XLS_SIGNATURE))
        if not levels_left or not is_container or self.stays_packed(file.path):
            yield file
            return
        try:
            members = self._unpack_once(file, signature)
        except ARCHIVE_ERRORS:
            raise InputError(
                f"{file.display_path}: is damaged, cut short or locked with a password. "
                "Download it again"
            ) from None
        except InputError as error:
            raise InputError(str(error).replace(str(file.path), str(file.display_path))) from None
        for member in members:
            is_sheet = workbook_of(member.path) is not None
            yield from self._unpack_nested(member, 0 if is_sheet else levels_left - 1)

    def _unpack_once(self, container: InputFile, signature: bytes) -> list[InputFile]:
        """Unpack one container into a new folder."""
        path, display_path = container
        self._container_count += 1
        folder = self.folder / str(self._container_count)
        if signature.startswith(GZIP_SIGNATURE):
            name = re.sub(r"(?i)\.gz$", "", path.name)
            with gzip.open(path) as source:
                self._copy(source, folder / name, display_path)
            return [InputFile(folder / name, display_path.with_name(name))]
        is_xls = signature == XLS_SIGNATURE
        if is_xls or "xl/workbook.xml" in member_names(path):
            return [InputFile(sheet, display_path) for sheet in write_sheets(path, folder, is_xls)]
        return list(self._unzip(container, folder / path.name))

    def _unzip(self, container: InputFile, folder: Path) -> Iterator[InputFile]:
        path, display_path = container
        with zipfile.ZipFile(path) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            if len(members) > MAX_ZIP_MEMBERS:
                raise InputError(
                    f"{display_path}: holds over {MAX_ZIP_MEMBERS} files. Unpack those to read"
                )
            self._check_fits(sum(member.file_size for member in members), display_path)
            for number, member in enumerate(members):
                target = _target_of(member, number, folder)
                if target is None:
                    continue
                with archive.open(member) as source:
                    self._copy(source, target, display_path)
                yield InputFile(target, display_path / target.relative_to(folder))

    def _copy(self, source: IO[bytes] | BufferedIOBase, target: Path, display_path: Path) -> None:
        """Copy a block at a time, since an archive may understate its size."""
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            while block := source.read(2**20):
                self._check_fits(len(block), display_path)
                self._bytes_left -= file.write(block)

    def _check_fits(self, size_bytes: int, display_path: Path) -> None:
        if size_bytes > self._bytes_left:
            raise InputError(
                f"{display_path}: unpacks to over {MAX_FILE_BYTES >> 30} GB. Export shorter periods"
            )


def _target_of(member: zipfile.ZipInfo, number: int, folder: Path) -> Path | None:
    """Choose where in `folder` a zip's member goes. Folders and hidden files go nowhere."""
    # With no root and no `..`, a name cannot lead out of the folder.
    names = re.split(r"[/\\:]", member.filename)
    parts = [name[-MAX_NAME_LENGTH:] for name in names if name.strip(". ")]
    if not parts or member.is_dir() or any(part.startswith(HIDDEN_PREFIXES) for part in parts):
        return None
    target = folder.joinpath(*parts)
    is_taken = target.exists() or any(parent.is_file() for parent in target.parents)
    return folder / f"{number} {parts[-1]}" if is_taken else target


@contextmanager
def unpack(
    paths: list[Path], stays_packed: Callable[[Path], bool], scratch_folder: Path | None
) -> Iterator[UnpackedFiles]:
    """Unpack the containers among `paths` for the length of a `with` block.

    An input error inside the block is reworded to name the user's file, rather than our copy.
    """
    with TemporaryDirectory(dir=scratch_folder) as folder:
        files = UnpackedFiles(Path(folder), stays_packed)
        for path in paths:
            files.add(path)
        try:
            yield files
        except InputError as error:
            message = str(error)
            # The longest goes first, since one path may be the start of another.
            for file in sorted(files.display_paths, key=lambda path: -len(str(path))):
                message = message.replace(str(file), files.display_name(file))
            raise type(error)(message) from None


def member_names(path: Path) -> list[str]:
    """List the names inside a zip. The list is empty for any other file, or a damaged zip."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except ARCHIVE_ERRORS:
        return []

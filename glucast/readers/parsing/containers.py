"""Zips, gzipped files and workbooks, unpacked into a temporary folder while they are read."""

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
from typing import IO

from glucast.errors import InputError
from glucast.readers.parsing.text import MOST_BYTES
from glucast.readers.parsing.workbooks import OLD_SIGNATURE, sheet_title, workbook_of, write_sheets

DEEPEST, MOST_MEMBERS = 3, 20_000
DAMAGE = (
    EOFError,
    NotImplementedError,
    RuntimeError,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    zlib.error,
)
EXPORT_SUFFIXES = (".zip", ".gz", ".xlsx", ".xls", ".xlsm")


@dataclass
class Unpacked:
    folder: Path
    is_whole: Callable[[Path], bool]
    """Whether a reader takes this archive as it is."""
    shown: dict[Path, Path] = field(default_factory=dict)
    """Each file to read, with the path that the user knows it by, such as a.zip/b.csv."""
    outer: dict[Path, Path] = field(default_factory=dict)
    """And with the real file that it came from."""
    room: int = 0
    places: int = 0

    def add(self, path: Path) -> None:
        self.room = MOST_BYTES
        try:
            found = list(self._files(path, path, DEEPEST))
        except InputError:
            if path.suffix.lower() in EXPORT_SUFFIXES:
                raise
            found = []  # Such as a letter in Word's format.
        for file, shown in found or [(path, path)]:
            self.shown[file], self.outer[file] = shown, path

    def name(self, file: Path) -> str:
        title = sheet_title(file)
        return f"{self.shown[file]}, sheet {title!r}" if title else str(self.shown[file])

    def _files(self, path: Path, shown: Path, depth: int) -> Iterator[tuple[Path, Path]]:
        with path.open("rb") as stream:
            start = stream.read(len(OLD_SIGNATURE))
        is_zip, is_gzip, is_old = (
            start[:4] == b"PK\3\4",
            start[:2] == b"\x1f\x8b",
            start == OLD_SIGNATURE,
        )
        if not (depth and (is_zip or is_gzip or is_old)) or self.is_whole(path):
            yield path, shown
            return
        self.places += 1
        place = self.folder / str(self.places)
        try:
            if is_gzip:
                name = re.sub(r"(?i)\.gz$", "", path.name)
                with gzip.open(path) as source:
                    inner = [(self._copy(source, place / name, shown), shown.with_name(name))]
            elif is_old or _is_workbook(path):
                inner = [(sheet, shown) for sheet in write_sheets(path, place, is_old)]
            else:
                inner = list(self._members(path, place / path.name, shown))
        except DAMAGE:
            raise InputError(
                f"{shown}: is damaged, cut short or locked with a password. Download it again"
            ) from None
        except InputError as error:
            raise InputError(str(error).replace(str(path), str(shown))) from None
        for file, name_shown in inner:
            yield from self._files(file, name_shown, 0 if workbook_of(file) else depth - 1)

    def _members(self, path: Path, place: Path, shown: Path) -> Iterator[tuple[Path, Path]]:
        with zipfile.ZipFile(path) as archive:
            members = sorted(archive.infolist(), key=lambda own: own.filename)
            if len(members) > MOST_MEMBERS:
                raise InputError(f"{shown}: holds over {MOST_MEMBERS} files. Unpack those to read")
            self._check_room(sum(own.file_size for own in members), shown)
            for number, member in enumerate(members):
                # With no root and no `..`, a name cannot lead out of the folder.
                names = re.split(r"[/\\:]", member.filename)
                parts = [own[-100:] for own in names if own.strip(". ")]
                hidden = any(own.startswith((".", "~$", "__MACOSX")) for own in parts)
                if parts and not hidden and not member.is_dir():
                    target = place.joinpath(*parts)
                    if target.exists() or any(own.is_file() for own in target.parents):
                        target = place / f"{number} {parts[-1]}"
                    with archive.open(member) as source:
                        yield self._copy(source, target, shown), shown / target.relative_to(place)

    def _copy(self, source: IO[bytes] | BufferedIOBase, target: Path, shown: Path) -> Path:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            while block := source.read(2**20):
                self._check_room(len(block), shown)
                self.room -= file.write(block)
        return target

    def _check_room(self, size: int, shown: Path) -> None:
        if size > self.room:
            raise InputError(
                f"{shown}: unpacks to over {MOST_BYTES >> 30} GB. Export shorter periods"
            )


@contextmanager
def unpacked(
    paths: list[Path], is_whole: Callable[[Path], bool], within: Path | None
) -> Iterator[Unpacked]:
    """An error inside the block names the user's file, rather than our copy."""
    with TemporaryDirectory(dir=within) as folder:
        files = Unpacked(Path(folder), is_whole)
        for path in paths:
            files.add(path)
        try:
            yield files
        except InputError as error:
            message = str(error)
            for file in sorted(files.shown, key=lambda own: -len(str(own))):
                message = message.replace(str(file), files.name(file))
            raise type(error)(message) from None


def member_names(path: Path) -> list[str]:
    """Empty unless it is a sound zip."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except DAMAGE:
        return []


def _is_workbook(path: Path) -> bool:
    return "xl/workbook.xml" in member_names(path)

"""Writing files atomically, reading text in any encoding, and making names safe to write."""

import codecs
import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

MAX_STEM_LENGTH = 100
FORMULA_PREFIXES = ("=", "+", "-", "@")
MANGLED_BOM = "ï»¿"  # A byte order mark that a spreadsheet read as Latin-1, and saved again.
TEMPORARY_NAME = re.compile(r"\.\d+\.(?P<kind>draft|old)\.(?P<target>.+)")


@contextmanager
def atomic_write(target: Path) -> Iterator[Path]:
    """Write a file or a folder atomically.

    This yields a temporary path to write at, and renames it to `target` if the block succeeds.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    draft, old = _temporary_path(target, "draft"), _temporary_path(target, "old")
    try:
        yield draft
        if target.is_dir():  # A rename cannot replace a folder that has content.
            target.rename(old)
        draft.replace(target)
        _remove(old)
    finally:
        _remove(draft)


@contextmanager
def scratch_folder(beside: Path) -> Iterator[Path]:
    """Yield a temporary folder, which `clear_drafts` removes if this process is killed."""
    folder = _temporary_path(beside, "draft")
    folder.mkdir(parents=True)
    try:
        yield folder
    finally:
        _remove(folder)


def clear_drafts(folder: Path) -> None:
    """Remove the temporary files that killed processes have left anywhere in a folder.

    A folder that was moved aside, and whose replacement never arrived, is put back.
    """
    for path in sorted(folder.rglob(".[0-9]*.*")):
        match = TEMPORARY_NAME.fullmatch(path.name)
        if not match:
            continue
        target = path.with_name(match["target"])
        if match["kind"] == "old" and not target.exists():
            path.rename(target)
        else:
            _remove(path)


def write_text(target: Path, text: str) -> None:
    """Write text atomically. A file that already holds the text is left alone."""
    if target.is_file() and target.read_bytes() == text.encode():
        return
    with atomic_write(target) as draft:
        draft.write_bytes(text.encode())


def write_json(target: Path, content: object) -> None:
    """Write JSON atomically."""
    write_text(target, json.dumps(content, indent=1, allow_nan=False) + "\n")


def link_or_copy(source: Path, target: Path) -> None:
    """Make a symbolic link, or a copy where links are refused, as on Windows and network disks."""
    try:
        target.symlink_to(source, source.is_dir())
    except OSError:
        if source.is_dir():
            shutil.copytree(source, target)
        else:
            shutil.copyfile(source, target)


def decode(content: bytes) -> str:
    """Decode a file, or the start of one, from UTF-8, UTF-16 or Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    start = content[:200]
    if start.count(0) > len(start) // 3:  # In UTF-16, every Latin letter has a zero byte.
        return content.decode("utf-16-le" if start[0] else "utf-16-be", errors="replace")
    try:
        # An incremental decoder allows the bytes to end in the middle of a character.
        text = codecs.getincrementaldecoder("utf-8-sig")().decode(content)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.removeprefix(MANGLED_BOM)


def escape_formula(cell: str) -> str:
    """Put an apostrophe before a CSV cell that a spreadsheet would run as a formula."""
    return f"'{cell}" if cell.lstrip("'").startswith(FORMULA_PREFIXES) else cell


def unescape_formula(cell: str) -> str:
    """Remove the apostrophe that `escape_formula` added."""
    return cell.removeprefix("'") if cell.lstrip("'").startswith(FORMULA_PREFIXES) else cell


def file_stem(subject: str) -> str:
    """Return a file name for a subject, whatever characters the subject's name has."""
    stem = quote(subject, safe="")
    if len(stem) <= MAX_STEM_LENGTH:
        return stem
    return f"{stem[:MAX_STEM_LENGTH]}-{hashlib.sha256(subject.encode()).hexdigest()[:12]}"


def _temporary_path(target: Path, kind: str) -> Path:
    return target.with_name(f".{os.getpid()}.{kind}.{target.name}")


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink()

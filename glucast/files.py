"""Text in any encoding, and writing that either finishes or leaves what was there."""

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

LONGEST_STEM = 100
FORMULA_STARTS = ("=", "+", "-", "@")
MANGLED_BOM = "ï»¿"  # A BOM that a spreadsheet read as Latin-1, and saved again.
LEFTOVER = re.compile(r"\.\d+\.(?P<kind>draft|old)\.(?P<name>.+)")


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Give a path to write a file or folder at, which becomes `target` if all goes well."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{os.getpid()}.draft.{target.name}")
    old = target.with_name(f".{os.getpid()}.old.{target.name}")
    try:
        yield draft
        if target.is_dir():  # A rename cannot replace a folder that has content.
            target.rename(old)
        draft.replace(target)
        _remove(old)
    finally:
        _remove(draft)


@contextmanager
def scratch(place: Path) -> Iterator[Path]:
    """Give a folder that is then removed: by `clear_drafts`, if this process is killed."""
    draft = place.with_name(f".{os.getpid()}.draft.{place.name}")
    draft.mkdir(parents=True)
    try:
        yield draft
    finally:
        _remove(draft)


def clear_drafts(folder: Path) -> None:
    """Remove what killed writers left. A folder that was halfway through its swap is put back."""
    for path in sorted(folder.rglob(".[0-9]*.*")):
        if found := LEFTOVER.fullmatch(path.name):
            if found["kind"] == "old" and not path.with_name(found["name"]).exists():
                path.rename(path.with_name(found["name"]))
            else:
                _remove(path)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink()


def write_text(target: Path, text: str) -> None:
    """Write atomically. A file that already holds the text is left alone."""
    if target.is_file() and target.read_bytes() == text.encode():
        return
    with replacing(target) as draft:
        draft.write_bytes(text.encode())


def link_or_copy(source: Path, target: Path) -> None:
    """Windows, and some network disks, allow no symbolic links."""
    try:
        target.symlink_to(source, source.is_dir())
    except OSError:
        (shutil.copytree if source.is_dir() else shutil.copyfile)(source, target)


def as_plain_text(cell: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{cell}" if cell.lstrip("'").startswith(FORMULA_STARTS) else cell


def from_plain_text(cell: str) -> str:
    return cell.removeprefix("'") if cell.lstrip("'").startswith(FORMULA_STARTS) else cell


def write_json(target: Path, content: object) -> None:
    write_text(target, json.dumps(content, indent=1, allow_nan=False) + "\n")


def decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    start = content[:200]
    if start.count(0) > len(start) // 3:
        return content.decode("utf-16-le" if start[0] else "utf-16-be", errors="replace")
    try:
        # Incremental, since the start of a file may end within a character.
        text = codecs.getincrementaldecoder("utf-8-sig")().decode(content)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return text.removeprefix(MANGLED_BOM)


def file_stem(subject: str) -> str:
    """A file name for a subject, whatever characters the subject's name has."""
    stem = quote(subject, safe="")
    if len(stem) <= LONGEST_STEM:
        return stem
    return f"{stem[:LONGEST_STEM]}-{hashlib.sha256(subject.encode()).hexdigest()[:12]}"

"""Writing that either finishes or leaves what was there."""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FORMULA_STARTS = ("=", "+", "-", "@")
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


def as_plain_text(cell: str) -> str:
    """With an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{cell}" if cell.lstrip("'").startswith(FORMULA_STARTS) else cell


def from_plain_text(cell: str) -> str:
    return cell.removeprefix("'") if cell.lstrip("'").startswith(FORMULA_STARTS) else cell


def write_json(target: Path, content: object) -> None:
    write_text(target, json.dumps(content, indent=1, allow_nan=False) + "\n")

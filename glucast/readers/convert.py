"""Writing what was read as plain CSV, a file a person."""

import re
from collections.abc import Callable
from pathlib import Path

from glucast.errors import InputError
from glucast.files import file_stem
from glucast.readers import ReadOptions, read_source
from glucast.readers.formats import plain


def convert(
    place: str, folder: Path, options: ReadOptions, warn: Callable[[str], None]
) -> list[Path]:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder}: is a file. Name a folder")
    source = read_source(place, options)
    people = source.recordings(warn, briefly=True)
    recordings = {folder / f"{_stem(own.subject)}.csv": own for own in people}
    if not recordings:
        raise InputError("nobody has enough readings to convert")
    if sources := {path.resolve() for path in recordings} & {f.resolve() for f in source.files}:
        raise InputError(f"--out {folder}: would overwrite {min(sources)}. Name another folder")
    for path, recording in recordings.items():
        plain.write(recording, path)
    return list(recordings)


def _stem(subject: str) -> str:
    if re.fullmatch(r"\w[\w #()+,.=@-]{0,60}", subject):
        return subject
    return re.sub(r"^[.~]", "_", file_stem(subject))  # Readers pass over hidden files.

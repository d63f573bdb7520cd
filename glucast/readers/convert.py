"""Convert exports to plain CSV, with one file for each person."""

import re
from collections.abc import Callable
from pathlib import Path

from glucast.errors import InputError
from glucast.files import file_stem
from glucast.readers import ReadOptions, read_source
from glucast.readers.formats import plain

SAFE_FILE_STEM = r"\w[\w #()+,.=@-]{0,60}"


def convert(
    place: str, folder: Path, options: ReadOptions, warn: Callable[[str], None]
) -> list[Path]:
    """Write everyone in a file, folder or site to `folder`, and return the files written."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder}: is a file. Name a folder")
    source = read_source(place, options)
    recordings = {
        folder / _file_name(recording.subject): recording
        for recording in source.recordings(warn, join_warnings=True)
    }
    if not recordings:
        raise InputError("nobody has enough readings to convert")
    clashes = {path.resolve() for path in recordings} & {path.resolve() for path in source.files}
    if clashes:
        raise InputError(f"--out {folder}: would overwrite {min(clashes)}. Name another folder")
    for path, recording in recordings.items():
        plain.write(recording, path)
    return list(recordings)


def _file_name(subject: str) -> str:
    if re.fullmatch(SAFE_FILE_STEM, subject):
        return f"{subject}.csv"
    # A leading dot or tilde would make a hidden file, which the readers skip.
    return re.sub(r"^[.~]", "_", file_stem(subject)) + ".csv"

"""Refuse the files that look like a known export, but that its reader cannot read.

Read as plain tables, they would lose their doses, or give alert levels as readings. These checks
come after the real readers in `READERS`, so they never take a file that one of those can read.
"""

from dataclasses import dataclass
from pathlib import Path

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.formats import azt1d, carelink, dexcom, hupa, libre, plain
from glucast.readers.log import Log
from glucast.readers.parsing.table import HeaderTest, has_header


@dataclass(frozen=True)
class Lookalike:
    """A reader that only raises an error, for a damaged or translated form of one export."""

    resembles: HeaderTest
    fault: str

    def recognises(self, path: Path, options: ReadOptions) -> bool:
        """Return whether a file resembles the export, and is not surely a plain table."""
        return has_header(path, self.resembles) and not plain.is_surely_plain(path, options)

    def read(self, paths: list[Path], options: ReadOptions) -> list[Log]:
        """Raise an error that says what is wrong, and how to read the file regardless."""
        raise InputError(
            f"{paths[0]}: {self.fault}. To read it as a plain table instead, add --read "
            "glucose_column=NAME"
        )


def _missing_column_fault(study: str, columns: set[str]) -> str:
    return f"lacks one of {study}'s columns {', '.join(sorted(columns))}. Download it again"


LOOKALIKES = (
    Lookalike(carelink.resembles, "CareLink's header is translated. Export it again in English"),
    Lookalike(dexcom.resembles, "Clarity's columns were moved or removed. Export it again"),
    Lookalike(libre.resembles, "LibreView's columns were moved or removed. Export it again"),
    Lookalike(azt1d.resembles, _missing_column_fault("AZT1D", azt1d.THERAPY_COLUMNS)),
    Lookalike(hupa.resembles, _missing_column_fault("HUPA-UCM", hupa.THERAPY_COLUMNS)),
)

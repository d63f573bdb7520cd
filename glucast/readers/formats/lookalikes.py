"""Files that look like a known export, but that its reader cannot read.

As plain tables they would lose their doses, or give alert levels as readings, so they are refused.
That comes last: a file goes to any reader that knows it whole.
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
    resembles: HeaderTest
    fault: str

    def recognises(self, path: Path, options: ReadOptions) -> bool:
        return has_header(path, self.resembles) and not plain.knows_whole(path, options)

    def read(self, paths: list[Path], options: ReadOptions) -> list[Log]:
        raise InputError(
            f"{paths[0]}: {self.fault}. To read it as a plain table instead, add --read "
            "glucose_column=NAME"
        )


def _lacks_one(study: str, columns: set[str]) -> str:
    return f"lacks one of {study}'s columns {', '.join(sorted(columns))}. Download it again"


LOOKALIKES = (
    Lookalike(carelink.resembles, "CareLink's header is translated. Export it again in English"),
    Lookalike(dexcom.resembles, "Clarity's columns were moved or removed. Export it again"),
    Lookalike(libre.resembles, "LibreView's columns were moved or removed. Export it again"),
    Lookalike(azt1d.resembles, _lacks_one("AZT1D", azt1d.THERAPY_COLUMNS)),
    Lookalike(hupa.resembles, _lacks_one("HUPA-UCM", hupa.THERAPY_COLUMNS)),
)

"""What an experiment finds, and how that is kept."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from glucast.files import as_plain_text, replacing

PUBLISHED = "paper"


@dataclass(frozen=True)
class Table:
    title: str
    figures: pd.DataFrame
    """A row a case. Columns that start with `PUBLISHED` hold the paper's numbers."""
    note: str = ""

    def without_published(self) -> "Table":
        ours = [name for name in self.figures if not name.startswith(PUBLISHED)]
        return Table(self.title, self.figures[ours], self.note)


@dataclass(frozen=True)
class Findings:
    tables: dict[str, Table]
    plots: dict[str, Figure]
    skipped: dict[str, str] = field(default_factory=dict)
    """Why each person who was left out was left out."""

    def write(self, folder: Path) -> None:
        with replacing(folder) as draft:
            draft.mkdir()
            for name, table in self.tables.items():
                table.figures.rename(index=lambda row: as_plain_text(str(row))).to_csv(
                    draft / f"{name}.csv"
                )
            for name, plot in self.plots.items():
                plot.savefig(draft / f"{name}.png", dpi=120)

    def metrics(self) -> dict[str, float]:
        """Our own figures, under names that MLflow accepts."""
        return {
            "/".join(
                re.sub(r"\W+", "_", str(part)).strip("_") for part in (name, row, column)
            ): value
            for name, table in self.tables.items()
            for (row, column), value in table.without_published().figures.stack().dropna().items()
        }

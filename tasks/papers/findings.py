"""The tables and plots that a paper's experiment produces, and how they are saved."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import pandas as pd
from matplotlib.figure import Figure

from glucast.files import atomic_write, escape_formula

PUBLISHED_COLUMN_PREFIX = "paper"


@dataclass(frozen=True)
class Table:
    """A table of numbers. Columns whose names start with "paper" hold the paper's own."""

    title: str
    data: pd.DataFrame
    note: str = ""

    def without_published(self) -> Self:
        """Return a copy with only our own columns."""
        columns = [name for name in self.data if not name.startswith(PUBLISHED_COLUMN_PREFIX)]
        return replace(self, data=self.data[columns])


@dataclass(frozen=True)
class Findings:
    """An experiment's tables and plots, each under the name of the file that it is saved as."""

    tables: dict[str, Table]
    plots: dict[str, Figure]
    skipped: dict[str, str] = field(default_factory=dict)
    """The reason for each person who was left out."""

    def write(self, folder: Path) -> None:
        """Replace a folder with one that holds the tables as CSV and the plots as PNG."""
        with atomic_write(folder) as draft:
            draft.mkdir()
            for name, table in self.tables.items():
                # A row is often named after a person, and a spreadsheet must not run that name.
                data = table.data.rename(index=lambda row: escape_formula(str(row)))
                data.to_csv(draft / f"{name}.csv")
            for name, plot in self.plots.items():
                plot.savefig(draft / f"{name}.png", dpi=120)

    def metrics(self) -> dict[str, float]:
        """Return our own numbers for MLflow, under names such as "table2/all_mean/ours_30_min"."""
        metrics = {}
        for name, table in self.tables.items():
            cells = table.without_published().data.stack().dropna()
            for (row, column), value in cells.items():
                metrics["/".join(map(_mlflow_name, (name, row, column)))] = value
        return metrics


def _mlflow_name(label: object) -> str:
    """Replace the characters that MLflow may refuse in a metric's name."""
    return re.sub(r"\W+", "_", str(label)).strip("_")

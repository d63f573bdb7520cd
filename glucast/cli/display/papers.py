"""A paper's tables, for the terminal."""

import math

from rich import box
from rich.console import Console
from rich.table import Column, Table

from glucast.tasks.papers.findings import Findings


def show_findings(findings: Findings, papers_scenario: bool) -> None:
    console = Console(highlight=False, markup=False)
    for found in findings.tables.values():
        table = Table(
            Column(overflow="fold"), box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False
        )
        for column in found.figures:
            table.add_column(column.replace(" ", "\n", 1), justify="right", no_wrap=True)
        counts = (found.figures.fillna(0) % 1 == 0).all()
        for name, row in found.figures.iterrows():
            table.add_row(name, *map(_number, row, counts))
        console.print(f"\n{found.title}", style="bold")
        console.print(table)
        if found.note:
            console.print(found.note)
    if papers_scenario:
        console.print("\nOurs are SIMULATED people, and not the paper's own.")


def _number(value: float, counts: bool) -> str:
    if math.isnan(value):
        return "-"
    if counts:
        return f"{value:.0f}"
    return f"{value:.2g}" if abs(value) < 0.01 else f"{value:.{4 if 0.99 < value < 1 else 2}f}"

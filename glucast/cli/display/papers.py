"""Showing the tables of `glucast reproduce` in the terminal."""

import math

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Column, Table

from glucast.tasks.papers.findings import Findings


def show_findings(findings: Findings, is_paper_scenario: bool) -> None:
    """Print an experiment's tables. `is_paper_scenario` says that its people were simulated."""
    console = Console(highlight=False, markup=False)
    for table in findings.tables.values():
        console.print(f"\n{table.title}", style="bold")
        console.print(_rich_table(table.data))
        if table.note:
            console.print(table.note)
    if is_paper_scenario:
        console.print("\nOurs are SIMULATED people, and not the paper's own.")


def _rich_table(data: pd.DataFrame) -> Table:
    row_names = Column(overflow="fold")
    table = Table(row_names, box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    for heading in data.columns:
        table.add_column(heading.replace(" ", "\n", 1), justify="right", no_wrap=True)
    holds_counts = (data.fillna(0) % 1 == 0).all()
    for name, row in data.iterrows():
        cells = [_format_number(value, holds_counts[heading]) for heading, value in row.items()]
        table.add_row(name, *cells)
    return table


def _format_number(value: float, is_count: bool) -> str:
    """Format with two decimals, or with more where those would show only 0.00 or 1.00."""
    if math.isnan(value):
        return "-"
    if is_count:
        return f"{value:.0f}"
    if abs(value) < 0.01:
        return f"{value:.2g}"
    if 0.99 < value < 1:
        return f"{value:.4f}"
    return f"{value:.2f}"

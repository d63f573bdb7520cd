"""A finished run's results, for the terminal."""

import json
import shlex
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from glucast.cli.progress import print_warning
from glucast.tasks.workspace import Workspace

HEADLINE_HORIZONS = ("h30", "h60")


def show_results(workspace: Workspace) -> None:
    report = json.loads(workspace.ingest_report.read_text())
    errors = Console(stderr=True)
    for subject, reason in report["skipped"].items():
        print_warning(errors, f"{subject} was skipped: {reason}")
    for failure in json.loads(workspace.failures.read_text())["failures"]:
        print_warning(errors, "{model} failed for {subject}: {reason}".format(**failure))
    Console().print(leaderboard(json.loads(workspace.metrics.read_text()), len(report["people"])))


def leaderboard(metrics: dict[str, dict[str, Any]], people: int) -> Table:
    available = list(metrics["persistence"])
    horizons = [key for key in HEADLINE_HORIZONS if key in available] or available[-2:]
    table = Table(
        title=f"\nTest period, mean over {people} {'person' if people == 1 else 'people'}",
        caption="RMSE and MAE in mg/dL. Ratio: RMSE over persistence's. A: % in Clarke's zone A.",
        box=box.SIMPLE_HEAD,
        collapse_padding=True,
        title_justify="left",
        caption_justify="left",
    )
    table.add_column("model", no_wrap=True)
    for key in horizons:
        for heading in (f"{key[1:]} min\nRMSE", "MAE", "ratio", "A"):
            table.add_column(heading, justify="right")
    columns = {"rmse_mgdl": ".2f", "mae_mgdl": ".2f", "rmse_ratio": ".3f", "clarke_a_pct": ".1f"}

    for name in sorted(
        metrics, key=lambda n: sum(metrics[n][h]["rmse_ratio"] or 1 for h in horizons)
    ):
        scored = metrics[name][horizons[0]]["people"]
        cells = (
            "-" if (value := metrics[name][key][column]) is None else format(value, style)
            for key in horizons
            for column, style in columns.items()
        )
        table.add_row(name if scored == people else f"{name} ({scored} of {people})", *cells)
    return table


def show_next_steps(workdir: Path) -> None:
    option = "" if workdir == Path() else f" --workdir {shlex.quote(str(workdir))}"
    print(f"\nTables:       {Workspace(workdir).results}\nCompare runs: glucast ui{option}")

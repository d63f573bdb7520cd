"""A finished run's results, for the terminal."""

import json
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
    people = len(report["people"])
    who = f"{people} {'SIMULATED ' * report['simulated']}{'person' if people == 1 else 'people'}"
    console = Console(highlight=False)
    console.print(f"\nTest period, mean over {who}", style="bold")
    console.print(leaderboard(json.loads(workspace.metrics.read_text()), people))
    console.print("RMSE, MAE: mg/dL. ratio: RMSE over persistence's. A: % in Clarke's zone A.")
    if report["simulated"]:
        console.print("These are virtual people. For real ones: glucast run DATA")


def leaderboard(metrics: dict[str, dict[str, Any]], people: int) -> Table:
    available = list(metrics["persistence"])
    horizons = [key for key in HEADLINE_HORIZONS if key in available] or available[-2:]
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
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

"""A finished run's results, for the terminal."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from glucast.cli.display.progress import print_warning
from glucast.tasks.results.summary import FROM_PAPERS, headline_horizons, ranked
from glucast.tasks.workspace import Workspace

Metrics = dict[str, dict[str, dict[str, Any]]]
Cell = Callable[[dict[str, Any]], str]


def figure(key: str, style: str) -> Cell:
    return lambda figures: "-" if figures.get(key) is None else format(figures[key], style)


def gap(figures: dict[str, Any]) -> str:
    low, high = (figures.get(f"rmse_gap_{end}_mgdl") for end in ("low", "high"))
    return f"{low:+.1f} to {high:+.1f}" if low or high else "-"


ACCURACY = {
    "RMSE": figure("rmse_mgdl", ".2f"),
    "MAE": figure("mae_mgdl", ".2f"),
    "ratio": figure("rmse_ratio", ".3f"),
    "A": figure("clarke_a_pct", ".1f"),
}
TRUST = {"gap": gap, "inside": figure("coverage_pct", ".1f"), "width": figure("width_mgdl", ".0f")}
RESPONSE = {
    "insulin": figure("insulin_effect_mgdl", "+.1f"),
    "raises": figure("insulin_raises_pct", ".0f"),
    "carbs": figure("carbs_effect_mgdl", "+.1f"),
    "lowers": figure("carbs_lower_pct", ".0f"),
}
EVENTS = {
    "caught": figure("caught_pct", ".0f"),
    "false": figure("false_per_day", ".2f"),
    "lead": figure("median_lead_min", ".0f"),
}
HELD_OUT = {
    "RMSE": figure("held_out_rmse_mgdl", ".2f"),
    "cost %": figure("held_out_cost_pct", "+.1f"),
    "inside": figure("held_out_coverage_pct", ".1f"),
}


def show_results(workspace: Workspace) -> None:
    report = json.loads(workspace.ingest_report.read_text())
    errors = Console(stderr=True)
    for subject, reason in report["skipped"].items():
        print_warning(errors, f"{subject} was skipped: {reason}")
    for failure in json.loads(workspace.failures.read_text())["failures"]:
        verb = "could not hold out" if failure["stage"] == "hold out" else "failed for"
        print_warning(errors, "{model} {0} {subject}: {reason}".format(verb, **failure))

    metrics: Metrics = json.loads(workspace.metrics.read_text())
    alarms = metrics.pop("alarms")
    best = json.loads(workspace.best.read_text())["best"]
    horizons = headline_horizons(metrics)
    people = len(report["people"])
    rows: Metrics = {}
    for name in ranked(metrics):
        scored = metrics[name][horizons[0]]["people"]
        rows[name if scored == people else f"{name} ({scored} of {people})"] = metrics[name]

    who = f"{people} {'SIMULATED ' * report['simulated']}{'person' if people == 1 else 'people'}"
    console = Console(highlight=False)

    def section(title: str, table: Table, legend: str) -> None:
        console.print(f"\n{title}", style="bold")
        console.print(table, legend, sep="")

    if alarms:
        lows, highs = (side["events"] for side in next(iter(alarms.values())).values())
        section(
            f"Predicted alarms, for {lows} lows and {highs} highs",
            _table(alarms, ["low", "high"], EVENTS),
            "caught: % warned of 5 to 45 min ahead. false: a day. lead: the median, in min.",
        )
    section(
        "How far to trust each model",
        _table(rows, horizons, TRUST),
        f"gap: 95% confidence interval of its RMSE less {best}'s, in mg/dL.\n"
        "inside: % of readings within its 90% intervals. width: theirs, in mg/dL.",
    )
    section(
        "How each responds to 2 U more insulin, or 20 g more carbohydrate",
        _table(rows, horizons[-1:], RESPONSE),
        "insulin, carbs: mean change in mg/dL. raises, lowers: % going the wrong way.",
    )
    if strangers := {n: own for n, own in rows.items() if "held_out_cost_pct" in own[horizons[0]]}:
        section(
            "For people held out of training",
            _table(strangers, horizons, HELD_OUT),
            "cost: how much larger the RMSE is than when the model knows the person.",
        )
    section(
        f"Test period, mean over {who}",
        _table(rows, horizons, ACCURACY),
        "RMSE, MAE: mg/dL. ratio: RMSE over persistence's. A: % in Clarke's zone A.",
    )
    if adapted := [name for name in FROM_PAPERS if name in metrics]:
        console.print(f"Not in their papers' own form by default: {', '.join(adapted)}.")
    console.print(f"Best on the validation period: [bold]{best}[/]")
    if report["simulated"]:
        console.print("These are virtual people. For real ones: glucast run DATA")


def _table(rows: Metrics, horizons: list[str], cells: Mapping[str, Cell]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, show_edge=False)
    table.add_column("model", no_wrap=True)
    for horizon in horizons:
        above = f"{horizon[1:]} min" if horizon[1:].isdigit() else f"{horizon}s"
        for number, heading in enumerate(cells):
            table.add_column(heading if number else f"{above}\n{heading}", justify="right")
    for name, figures in rows.items():
        table.add_row(name, *(cell(figures[h]) for h in horizons for cell in cells.values()))
    return table

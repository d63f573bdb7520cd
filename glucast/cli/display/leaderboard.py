"""A finished run's results, for the terminal."""

import json
import shlex
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from glucast.alarms.nights import LEAST_NIGHTS_FOR_AUC
from glucast.cli.display.warnings import print_warning
from glucast.recording import MGDL_PER_MMOL
from glucast.results.apps import RIVALS
from glucast.results.metrics import (
    APP_CAVEAT,
    caveats,
    headline_horizons,
    ranked,
)
from glucast.simulator.names import count_of_people
from glucast.units import Unit
from glucast.workspace import Workspace

if TYPE_CHECKING:
    from glucast.report.results import Results

Metrics = dict[str, dict[str, dict[str, Any]]]
Cell = Callable[[dict[str, Any]], str]


def figure(key: str, style: str) -> Cell:
    return lambda figures: "-" if figures.get(key) is None else format(figures[key], style)


def gap(figures: dict[str, Any]) -> str:
    low, high = (figures.get(f"rmse_gap_{end}_mgdl") for end in ("low", "high"))
    return f"{low:+z.1f} to {high:+z.1f}" if low or high else "-"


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
    "(rule)": figure("rule_caught_pct", ".0f"),
    "timely": figure("timely_pct", ".0f"),
    "(rule) ": figure("rule_timely_pct", ".0f"),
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
    failures = json.loads(workspace.failures.read_text())["failures"]
    for failure in failures:
        verb = "could not hold out" if failure["stage"] == "hold out" else "failed for"
        print_warning(errors, "{model} {0} {subject}: {reason}".format(verb, **failure))
    if failures and workspace.failure_log.exists():
        errors.print(
            f"Their tracebacks are in {workspace.failure_log}", markup=False, soft_wrap=True
        )

    metrics: Metrics = json.loads(workspace.metrics.read_text())
    alarms = metrics.pop("alarms")
    choice = json.loads(workspace.best.read_text())
    best = choice["best"]
    horizons = headline_horizons(metrics)
    people = len(report["people"])
    rows: Metrics = {}
    for name in ranked(metrics):
        scored = metrics[name][horizons[0]]["people"]
        rows[name if scored == people else f"{name} ({scored} of {people})"] = metrics[name]

    console = Console(highlight=False)
    section = partial(_section, console)
    _show_alarms(console, alarms, json.loads(workspace.alarm_scores.read_text())["nights"])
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
        f"Test period, mean over {_who(report)}",
        _table(rows, horizons, ACCURACY),
        "RMSE, MAE: mg/dL. ratio: RMSE over persistence's. A: % in Clarke's zone A.\n"
        "The rows are ranked by the mean of the ratios.",
    )
    for note in caveats(metrics, choice.get("pretrained_on", []), report["quality"]):
        console.print(note, markup=False)
    console.print(f"Best on the validation period: [bold]{best}[/]")
    if report["simulated"]:
        console.print("These are virtual people. For real ones: glucast run DATA")


def show_backtest(results: "Results", unit: Unit) -> None:
    console, metrics = Console(highlight=False), results.metrics
    size = 1 if unit == "mg/dL" else MGDL_PER_MMOL
    cells = {
        "RMSE": lambda figures: f"{figures['rmse_mgdl'] / size:.2f}",
        "ratio": ACCURACY["ratio"],
        "inside": TRUST["inside"],
    }
    _show_alarms(console, results.alarms["scores"], results.alarms["nights"])
    _section(
        console,
        f"Forecasts, mean over {_who(results.cohort)}",
        _table(metrics, headline_horizons(metrics), cells),
        f"RMSE: {unit}. ratio: RMSE over persistence's, which repeats the last reading.\n"
        "inside: % of readings within the 90% intervals.",
    )
    if results.apps:
        table = Table(
            "curve",
            "ahead",
            "targets",
            "its RMSE",
            results.best,
            "persistence",
            box=box.SIMPLE_HEAD,
        )
        for row in results.apps:
            errors = (f"{row[f'{rival}_rmse_mgdl'] / size:.2f}" for rival in RIVALS)
            table.add_row(row["curve"], f"{row['horizon_min']} min", str(row["targets"]), *errors)
        _section(console, "The app's own forecasts, from the same origins", table, APP_CAVEAT)
    for note in results.caveats:
        console.print(note, markup=False)
    console.print(f"\nReport: {results.files.report}", markup=False, soft_wrap=True)


def show_pretraining(workspace: Workspace) -> None:
    found, console = json.loads(workspace.metrics.read_text()), Console(highlight=False)
    console.print(f"\nTrained on {found['people']} people, with {found['days']} days of readings.")
    console.print(f"The best trial, on {found['held_out_people']} people held out of it:")
    cells = {name: ACCURACY[name] for name in ("RMSE", "ratio")}
    console.print(_table({"pretrained": found["held_out"]}, ["h30", "h60", "h120"], cells))
    console.print("RMSE: mg/dL. ratio: RMSE over persistence's.")
    risk = json.loads(workspace.risk_scores.read_text())
    console.print("\nThe risk policy, on the same people's whole records:")
    for sensors, scores in risk["alarms"].items():
        lows = _table({"risk": scores}, ["low"], EVENTS)
        _section(console, f"{scores['low']['events']} lows on {sensors}", lows, "")
    _show_alarms(console, {}, risk["nights"])
    files = {"models.pretrained": workspace.pretrained, "alarms": workspace.pretrained_risk}
    changes = (f"--set {shlex.quote(f'{key}.weights={path}')}" for key, path in files.items())
    console.print("\nTo use them in a workspace:")
    console.print(f"  glucast run {' '.join(changes)}", soft_wrap=True, markup=False)


def _who(cohort: dict[str, Any]) -> str:
    counted = count_of_people(len(cohort["people"]), cohort["simulated"])
    return counted.replace("simulated", "SIMULATED")


def _show_alarms(console: Console, scores: Metrics, nights: dict[str, Any]) -> None:
    for side, first in next(iter(scores.values()), {}).items():
        count = first["events"]
        console.print(f"\nPredicted alarms, for {count} {side}{'s' * (count != 1)}", style="bold")
        console.print(_table(scores, [side], EVENTS))
    if scores:
        console.print(
            "caught: % warned of 5 to 45 min ahead. timely: at least 15 min ahead.\n"
            "rule: the same for a plain threshold with as many false alarms.\n"
            "false: per day. lead: the median, in min."
        )
    if nights["nights"]:
        console.print("\nNights", style="bold")
        console.print(
            "{low_pct:.0f}% of {nights} nights had a low, and the mean chance at bedtime was "
            "{mean_chance_pct:.0f}%.".format(**nights)
        )
        if nights["nights"] < LEAST_NIGHTS_FOR_AUC:
            console.print("These are too few nights to judge the chance by.")
        elif nights["auc"] is not None:
            console.print(
                "Its AUC was {auc:.2f}, and that of bedtime glucose alone "
                "{bedtime_glucose_auc:.2f}.".format(**nights)
            )


def _section(console: Console, title: str, table: Table, legend: str) -> None:
    console.print(f"\n{title}", style="bold")
    console.print(table, legend, sep="")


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

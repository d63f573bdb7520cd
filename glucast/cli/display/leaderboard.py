"""Showing the results of a run, a backtest or a pretraining in the terminal."""

import json
import shlex
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from glucast.cli.display.score_tables import (
    ACCURACY_COLUMNS,
    ALARM_COLUMNS,
    HELD_OUT_COLUMNS,
    RESPONSE_COLUMNS,
    UNCERTAINTY_COLUMNS,
    Metrics,
    score_table,
    show_alarm_scores,
    show_night_scores,
    show_section,
)
from glucast.cli.display.warnings import print_warning
from glucast.recording import MGDL_PER_MMOL
from glucast.results.apps import FORECAST_SOURCES
from glucast.results.metrics import ALARMS, APP_CAVEAT, caveats, headline_horizons, rank_families
from glucast.simulator.names import count_of_people
from glucast.units import Unit
from glucast.workspace import Workspace

if TYPE_CHECKING:
    from glucast.report.results import Results


def show_results(workspace: Workspace) -> None:
    """Print a finished run's warnings and scores. The leaderboard comes last, to stay in view."""
    cohort = json.loads(workspace.ingest_report.read_text())
    metrics: Metrics = json.loads(workspace.metrics.read_text())
    alarm_scores = metrics.pop(ALARMS)
    choice = json.loads(workspace.best.read_text())

    _warn_of_skips_and_failures(workspace, cohort)
    console = Console(highlight=False)
    show_alarm_scores(console, alarm_scores)
    show_night_scores(console, json.loads(workspace.alarm_scores.read_text())["nights"])
    _show_forecast_scores(console, metrics, cohort, choice["best"])
    for caveat in caveats(metrics, choice.get("pretrained_on", []), cohort["quality"]):
        console.print(caveat, markup=False)
    console.print(f"Best on the validation period: [bold]{choice['best']}[/]")
    if cohort["simulated"]:
        console.print("These are virtual people. For real ones: glucast run DATA")


def _warn_of_skips_and_failures(workspace: Workspace, cohort: dict[str, Any]) -> None:
    console = Console(stderr=True)
    for subject, reason in cohort["skipped"].items():
        print_warning(console, f"{subject} was skipped: {reason}")
    failures = json.loads(workspace.failures.read_text())["failures"]
    for failure in failures:
        verb = "could not hold out" if failure["stage"] == "hold out" else "failed for"
        message = f"{failure['model']} {verb} {failure['subject']}: {failure['reason']}"
        print_warning(console, message)
    if failures and workspace.failure_log.exists():
        message = f"Their tracebacks are in {workspace.failure_log}"
        console.print(message, markup=False, soft_wrap=True)


def _show_forecast_scores(
    console: Console, metrics: Metrics, cohort: dict[str, Any], best: str
) -> None:
    horizons = headline_horizons(metrics)
    cohort_size = len(cohort["people"])
    rows: Metrics = {}
    for name in rank_families(metrics):
        scored_count = metrics[name][horizons[0]]["people"]
        label = name if scored_count == cohort_size else f"{name} ({scored_count} of {cohort_size})"
        rows[label] = metrics[name]

    show_section(
        console,
        "How far to trust each model",
        score_table(rows, horizons, UNCERTAINTY_COLUMNS),
        f"gap: 95% confidence interval of its RMSE less {best}'s, in mg/dL.\n"
        "inside: % of readings within its 90% intervals. width: theirs, in mg/dL.",
    )
    show_section(
        console,
        "How each responds to 2 U more insulin, or 20 g more carbohydrate",
        score_table(rows, horizons[-1:], RESPONSE_COLUMNS),
        "insulin, carbs: mean change in mg/dL. raises, lowers: % going the wrong way.",
    )
    held_out_rows = {
        label: scores
        for label, scores in rows.items()
        if "held_out_cost_pct" in scores[horizons[0]]
    }
    if held_out_rows:
        show_section(
            console,
            "For people held out of training",
            score_table(held_out_rows, horizons, HELD_OUT_COLUMNS),
            "cost: how much larger the RMSE is than when the model knows the person.",
        )
    show_section(
        console,
        f"Test period, mean over {_describe_cohort(cohort)}",
        score_table(rows, horizons, ACCURACY_COLUMNS),
        "RMSE, MAE: mg/dL. ratio: RMSE over persistence's. A: % in Clarke's zone A.\n"
        "The rows are ranked by the mean of the ratios.",
    )


def show_backtest(results: "Results", unit: Unit) -> None:
    """Print a backtest's scores, and where its report is."""
    console = Console(highlight=False)
    show_alarm_scores(console, results.alarms["scores"])
    show_night_scores(console, results.alarms["nights"])
    columns = {
        "RMSE": lambda scores: _format_rmse(scores["rmse_mgdl"], unit),
        "ratio": ACCURACY_COLUMNS["ratio"],
        "inside": UNCERTAINTY_COLUMNS["inside"],
    }
    show_section(
        console,
        f"Forecasts, mean over {_describe_cohort(results.cohort)}",
        score_table(results.metrics, headline_horizons(results.metrics), columns),
        f"RMSE: {unit}. ratio: RMSE over persistence's, which repeats the last reading.\n"
        "inside: % of readings within the 90% intervals.",
    )
    if results.apps:
        title = "The app's own forecasts, from the same origins"
        show_section(console, title, _app_table(results, unit), APP_CAVEAT)
    for caveat in results.caveats:
        console.print(caveat, markup=False)
    console.print(f"\nReport: {results.files.report}", markup=False, soft_wrap=True)


def _app_table(results: "Results", unit: Unit) -> Table:
    headings = ("curve", "ahead", "targets", "its RMSE", results.best, "persistence")
    table = Table(*headings, box=box.SIMPLE_HEAD)
    for row in results.apps:
        errors = [_format_rmse(row[f"{source}_rmse_mgdl"], unit) for source in FORECAST_SOURCES]
        table.add_row(row["curve"], f"{row['horizon_min']} min", str(row["targets"]), *errors)
    return table


def _format_rmse(rmse_mgdl: float, unit: Unit) -> str:
    rmse = rmse_mgdl if unit == "mg/dL" else rmse_mgdl / MGDL_PER_MMOL
    return f"{rmse:.2f}"


def show_pretraining(workspace: Workspace) -> None:
    """Print the scores of a newly pretrained forecaster and risk policy, and how to use them."""
    console = Console(highlight=False)
    metrics = json.loads(workspace.metrics.read_text())
    console.print(
        f"\nTrained on {metrics['people']} people, with {metrics['days']} days of readings."
    )
    console.print(f"The best trial, on {metrics['held_out_people']} people held out of it:")
    columns = {heading: ACCURACY_COLUMNS[heading] for heading in ("RMSE", "ratio")}
    console.print(score_table({"pretrained": metrics["held_out"]}, ["h30", "h60", "h120"], columns))
    console.print("RMSE: mg/dL. ratio: RMSE over persistence's.")

    risk_scores = json.loads(workspace.risk_scores.read_text())
    console.print("\nThe risk policy, on the same people's whole records:")
    for sensors, scores in risk_scores["alarms"].items():
        table = score_table({"risk": scores}, ["low"], ALARM_COLUMNS)
        show_section(console, f"{scores['low']['events']} lows on {sensors}", table, legend="")
    show_night_scores(console, risk_scores["nights"])

    forecaster_setting = shlex.quote(f"models.pretrained.weights={workspace.pretrained}")
    risk_setting = shlex.quote(f"alarms.weights={workspace.pretrained_risk}")
    command = f"glucast run --set {forecaster_setting} --set {risk_setting}"
    console.print("\nTo use them in a workspace:")
    console.print(f"  {command}", soft_wrap=True, markup=False)


def _describe_cohort(cohort: dict[str, Any]) -> str:
    """Return text such as "6 SIMULATED people", in capitals so that nobody misses it."""
    description = count_of_people(len(cohort["people"]), cohort["simulated"])
    return description.replace("simulated", "SIMULATED")

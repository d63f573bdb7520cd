"""A run's few most telling figures: for DVC's tables, and as a leaderboard for web pages."""

import json
from typing import Any

from glucast.results.metrics import ALARMS, headline_horizons, ranked
from glucast.simulator.names import count_of_people
from glucast.workspace import Workspace
from glucast.workspace.store import read_record

MOST_FIGURES = 40
ALARM_FIGURES = ("caught_pct", "timely_pct", "rule_caught_pct", "false_per_day", "median_lead_min")
COLUMNS = {"RMSE": ("rmse_mgdl", ".2f"), "ratio": ("rmse_ratio", ".3f")}


def headline(metrics: dict[str, Any], policies: list[str]) -> dict[str, Any]:
    """Under the keys of metrics.json: the first policy's lows, and as many families as fit."""
    families = {name: own for name, own in metrics.items() if name != ALARMS}
    horizons = headline_horizons(families)
    room = (MOST_FIGURES - len(ALARM_FIGURES)) // len(horizons)
    shown = ranked(families)[:room]
    figures: dict[str, Any] = {
        name: {horizon: {"rmse_mgdl": own[horizon]["rmse_mgdl"]} for horizon in horizons}
        for name, own in families.items()
        if name in shown
    }
    for policy in policies[:1]:
        lows = metrics[ALARMS][policy]["low"]
        figures[ALARMS] = {policy: {"low": {key: lows[key] for key in ALARM_FIGURES}}}
    return figures


def leaderboard(workspace: Workspace) -> str:
    """As Markdown, with the padding that MLflow's tables lack. It names nobody."""
    metrics = json.loads(workspace.metrics.read_text())
    if workspace.pretrains:
        title = f"On {metrics['held_out_people']} people held out."
        return _table(title, {"pretrained": metrics["held_out"]}, ["h30", "h60"])
    del metrics[ALARMS]
    best = read_record(workspace.best)["best"]
    rows = {f"**{name}**" if name == best else name: metrics[name] for name in ranked(metrics)}
    title = (
        f"Test period, mean over {cohort_name(workspace)}, ranked by the mean of the ratios. "
        f"{best} was best on validation days."
    )
    return _table(title, rows, headline_horizons(metrics))


def cohort_name(workspace: Workspace) -> str:
    report = read_record(workspace.ingest_report)
    return count_of_people(len(report["people"]), report["simulated"])


def _table(title: str, rows: dict[str, Any], horizons: list[str]) -> str:
    lines = [
        [
            "model",
            *(f"&emsp;{name}, {horizon[1:]} min" for horizon in horizons for name in COLUMNS),
        ],
        ["---", *["---:"] * len(horizons) * len(COLUMNS)],
    ]
    for name, figures in rows.items():
        cells = [(figures[h][key], style) for h in horizons for key, style in COLUMNS.values()]
        lines.append([name, *("-" if own is None else format(own, style) for own, style in cells)])
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{title} RMSE is in mg/dL, and the ratio is over persistence's.\n\n{table}"

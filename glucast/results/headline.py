"""A run's main scores, as headline.json for DVC and as a Markdown table for MLflow and Prefect."""

import json
from typing import Any

from glucast.results.metrics import ALARMS, headline_horizons, horizon_min_of, rank_families
from glucast.simulator.names import count_of_people
from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_versioned_json

MAX_HEADLINE_SCORES = 40
ALARM_SCORES = ("caught_pct", "timely_pct", "rule_caught_pct", "false_per_day", "median_lead_min")


def headline(metrics: dict[str, Any], policies: list[str]) -> dict[str, Any]:
    """Return the part of metrics.json that goes into headline.json, under the same keys.

    That is the first policy's scores for lows, and the RMSE of as many of the best families as fit.
    """
    family_metrics = {name: scores for name, scores in metrics.items() if name != ALARMS}
    horizons = headline_horizons(family_metrics)
    max_families = (MAX_HEADLINE_SCORES - len(ALARM_SCORES)) // len(horizons)
    best_families = rank_families(family_metrics)[:max_families]

    selection: dict[str, Any] = {}
    for name, scores in family_metrics.items():
        if name in best_families:
            selection[name] = {key: {"rmse_mgdl": scores[key]["rmse_mgdl"]} for key in horizons}
    if policies:
        low_scores = metrics[ALARMS][policies[0]]["low"]
        selection[ALARMS] = {policies[0]: {"low": {key: low_scores[key] for key in ALARM_SCORES}}}
    return selection


def leaderboard(workspace: Workspace) -> str:
    """Return the leaderboard as Markdown. It names no person, so it can go to a shared server."""
    metrics = json.loads(workspace.metrics.read_text())
    if workspace.pretrains:
        caption = f"On {metrics['held_out_people']} people held out."
        return _markdown_table(caption, {"pretrained": metrics["held_out"]}, ["h30", "h60"])

    del metrics[ALARMS]
    best = read_versioned_json(workspace.best)["best"]
    rows = {}
    for name in rank_families(metrics):
        label = f"**{name}**" if name == best else name
        rows[label] = metrics[name]
    caption = (
        f"Test period, mean over {cohort_name(workspace)}, ranked by the mean of the ratios. "
        f"{best} was best on validation days."
    )
    return _markdown_table(caption, rows, headline_horizons(metrics))


def cohort_name(workspace: Workspace) -> str:
    """Describe a workspace's cohort in words such as "6 simulated people"."""
    cohort = read_versioned_json(workspace.ingest_report)
    return count_of_people(len(cohort["people"]), cohort["simulated"])


def _markdown_table(caption: str, rows: dict[str, Any], horizons: list[str]) -> str:
    headings, alignments = ["model"], ["---"]
    for horizon in horizons:
        for score in ("RMSE", "ratio"):
            # The wide space stands in for the padding that MLflow's tables lack.
            headings.append(f"&emsp;{score}, {horizon_min_of(horizon)} min")
            alignments.append("---:")

    lines = [headings, alignments]
    for label, scores in rows.items():
        cells = [label]
        for horizon in horizons:
            cells.append(_format_score(scores[horizon]["rmse_mgdl"], decimals=2))
            cells.append(_format_score(scores[horizon]["rmse_ratio"], decimals=3))
        lines.append(cells)
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    return f"{caption} RMSE is in mg/dL, and the ratio is over persistence's.\n\n{table}"


def _format_score(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"

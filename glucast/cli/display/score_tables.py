"""The terminal's tables of scores, which the results of a run, backtest and pretraining share."""

from collections.abc import Callable, Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from glucast.alarms.nights import LEAST_NIGHTS_FOR_AUC

Metrics = dict[str, dict[str, dict[str, Any]]]
"""Scores as in metrics.json: by model, then by horizon ("h30") or by side ("low"), then by name."""

Formatter = Callable[[dict[str, Any]], str]
"""Makes a cell's text from one model's scores at one horizon or side."""


def score_formatter(key: str, format_spec: str) -> Formatter:
    """Make a formatter that shows one score, or a dash where it is missing."""

    def format_score(scores: dict[str, Any]) -> str:
        value = scores.get(key)
        return "-" if value is None else format(value, format_spec)

    return format_score


def _format_rmse_gap(scores: dict[str, Any]) -> str:
    """Format the gap's confidence interval. The best model's gap to itself is a dash."""
    low_mgdl, high_mgdl = scores.get("rmse_gap_low_mgdl"), scores.get("rmse_gap_high_mgdl")
    if not low_mgdl and not high_mgdl:
        return "-"
    return f"{low_mgdl:+z.1f} to {high_mgdl:+z.1f}"


ACCURACY_COLUMNS = {
    "RMSE": score_formatter("rmse_mgdl", ".2f"),
    "MAE": score_formatter("mae_mgdl", ".2f"),
    "ratio": score_formatter("rmse_ratio", ".3f"),
    "A": score_formatter("clarke_a_pct", ".1f"),
}
UNCERTAINTY_COLUMNS = {
    "gap": _format_rmse_gap,
    "inside": score_formatter("coverage_pct", ".1f"),
    "width": score_formatter("width_mgdl", ".0f"),
}
RESPONSE_COLUMNS = {
    "insulin": score_formatter("insulin_effect_mgdl", "+.1f"),
    "raises": score_formatter("insulin_raises_pct", ".0f"),
    "carbs": score_formatter("carbs_effect_mgdl", "+.1f"),
    "lowers": score_formatter("carbs_lower_pct", ".0f"),
}
HELD_OUT_COLUMNS = {
    "RMSE": score_formatter("held_out_rmse_mgdl", ".2f"),
    "cost %": score_formatter("held_out_cost_pct", "+.1f"),
    "inside": score_formatter("held_out_coverage_pct", ".1f"),
}
ALARM_COLUMNS = {
    "caught": score_formatter("caught_pct", ".0f"),
    "(rule)": score_formatter("rule_caught_pct", ".0f"),
    "timely": score_formatter("timely_pct", ".0f"),
    "(rule) ": score_formatter("rule_timely_pct", ".0f"),  # The space makes it a different key.
    "false": score_formatter("false_per_day", ".2f"),
    "lead": score_formatter("median_lead_min", ".0f"),
}


def score_table(metrics: Metrics, groups: list[str], columns: Mapping[str, Formatter]) -> Table:
    """Make a table with a row for each model, and these columns for each horizon or side."""
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, show_edge=False)
    table.add_column("model", no_wrap=True)
    first_heading, *other_headings = columns
    for group in groups:
        table.add_column(f"{_group_title(group)}\n{first_heading}", justify="right")
        for heading in other_headings:
            table.add_column(heading, justify="right")
    for name, scores in metrics.items():
        cells = [formatter(scores[group]) for group in groups for formatter in columns.values()]
        table.add_row(name, *cells)
    return table


def _group_title(group: str) -> str:
    """Turn "h30" into "30 min", and "low" into "lows"."""
    horizon_min = group.removeprefix("h")
    return f"{horizon_min} min" if horizon_min.isdigit() else f"{group}s"


def show_section(console: Console, title: str, table: Table, legend: str) -> None:
    """Print a table between its title and its legend."""
    console.print(f"\n{title}", style="bold")
    console.print(table, legend, sep="")


def show_alarm_scores(console: Console, scores_by_policy: Metrics) -> None:
    """Print every policy's scores, in one table for lows and one for highs."""
    if not scores_by_policy:
        return
    first_policy_scores = next(iter(scores_by_policy.values()))
    for side, scores in first_policy_scores.items():
        noun = side if scores["events"] == 1 else f"{side}s"
        console.print(f"\nPredicted alarms, for {scores['events']} {noun}", style="bold")
        console.print(score_table(scores_by_policy, [side], ALARM_COLUMNS))
    console.print(
        "caught: % warned of 5 to 45 min ahead. timely: at least 15 min ahead.\n"
        "rule: the same for a plain threshold with as many false alarms.\n"
        "false: per day. lead: the median, in min."
    )


def show_night_scores(console: Console, scores: dict[str, Any]) -> None:
    """Print how well the chance at bedtime foretold the nights with a low."""
    if not scores["nights"]:
        return
    console.print("\nNights", style="bold")
    console.print(
        f"{scores['low_pct']:.0f}% of {scores['nights']} nights had a low, "
        f"and the mean chance at bedtime was {scores['mean_chance_pct']:.0f}%."
    )
    if scores["nights"] < LEAST_NIGHTS_FOR_AUC:
        console.print("These are too few nights to judge the chance by.")
    elif scores["auc"] is not None:
        console.print(
            f"Its AUC was {scores['auc']:.2f}, "
            f"and that of bedtime glucose alone {scores['bedtime_glucose_auc']:.2f}."
        )

"""Drawing the report's main charts as PNG files, which MLflow and `dvc plots` show side by side.

This needs Matplotlib, which the light install lacks, so only the pipeline may import it.
"""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from glucast.report.results import Results
from glucast.results.metrics import BASELINE

MAX_FALSE_PER_DAY = 4
CATCH_RATE_LABELS = {"caught_pct": "caught (%)", "timely_pct": "caught 15 min ahead (%)"}


def write_pictures(results: Results, folder: Path) -> None:
    """Write a PNG file for the errors, and for the searches and the alarms if the run has any."""
    figures = {"error_by_horizon": _error_by_horizon(results)}
    if results.searches:
        figures["searches"] = _search_progress(results)
    if len(results.alarm_curves):
        figures["alarm_curves"] = _alarm_trade_offs(results)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png")


def _error_by_horizon(results: Results) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    rmse_mgdl = results.by_horizon("rmse_mgdl")
    for family, curve in rmse_mgdl.items():
        axes.plot(
            curve,
            ".--" if family == BASELINE else ".-",
            color=results.family_colors[family],
            linewidth=2.5 if family == results.best else 1,
            label=family,
        )
    axes.set(title="Test period", xlabel="horizon (min)", ylabel="RMSE (mg/dL)")
    axes.set_xticks(rmse_mgdl.index)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _search_progress(results: Results) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for search in results.searches or ():
        axes.plot(
            search.best_rmse_by_trial.index + 1,
            search.best_rmse_by_trial,
            ".-",
            color=results.family_colors[search.family],
            drawstyle="steps-post",
            label=search.family,
        )
    axes.set(title="The best so far, on validation days", xlabel="trial", ylabel="RMSE (mg/dL)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _alarm_trade_offs(results: Results) -> Figure:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    figure.suptitle("Test period, as each policy's threshold moves. A dot is its own threshold.")
    panels = figure.subplots(2, 2)
    for row, catch_rate in enumerate(CATCH_RATE_LABELS):
        for column, side in enumerate(("low", "high")):
            _draw_trade_off(panels[row, column], results, catch_rate, side)
    return figure


def _draw_trade_off(axes: Axes, results: Results, catch_rate: str, side: str) -> None:
    """Draw a share of events caught against false alarms, for each policy and the plain rule."""
    curves = results.alarm_curves[results.alarm_curves["event"] == side]
    for policy, curve in curves.groupby("model", sort=False):
        axes.plot(
            curve["false_per_day"],
            curve[catch_rate],
            "o-",
            color=results.policy_colors[policy],
            markevery=(curve["shift"] == 0).tolist(),
            label=f"{policy} (in use)" if policy == results.policy_in_use else policy,
        )
    rule_curve = pd.DataFrame(results.alarms["rule"][side], dtype=float)
    axes.plot(rule_curve["false_per_day"], rule_curve[catch_rate], "k--", label="plain rule")
    axes.set(xlim=(0, MAX_FALSE_PER_DAY), ylim=(0, 101), xlabel="false alarms per day")
    axes.set(title=f"Predicted {side}s", ylabel=CATCH_RATE_LABELS[catch_rate])
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", frameon=False)

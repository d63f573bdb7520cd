"""The report's main charts as PNG files, which MLflow and `dvc plots` show side by side."""

from itertools import product
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from glucast.report.results import Results
from glucast.results.metrics import BASELINE

MOST_FALSE_PER_DAY = 4


def draw_all(results: Results, folder: Path) -> None:
    figures = {"error_by_horizon": _error_by_horizon(results)}
    if results.searches:
        figures["searches"] = _searches(results)
    if len(results.alarm_curves):
        figures["alarm_curves"] = _alarm_trade_off(results)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png")


def _error_by_horizon(results: Results) -> Figure:
    figure, errors = Figure(figsize=(7, 4.2), layout="constrained"), results.by_horizon("rmse_mgdl")
    axes = figure.subplots()
    for name, curve in errors.items():
        width = 2.5 if name == results.best else 1
        style, color = ".--" if name == BASELINE else ".-", results.family_colors[name]
        axes.plot(curve, style, color=color, linewidth=width, label=name)
    axes.set(
        title="Test period", xlabel="horizon (min)", ylabel="RMSE (mg/dL)", xticks=errors.index
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _searches(results: Results) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for search in results.searches or ():
        progress, name = search.progress, search.family
        color = results.family_colors[name]
        axes.plot(
            progress.index + 1, progress, ".-", color=color, drawstyle="steps-post", label=name
        )
    axes.set(title="The best so far, on validation days", xlabel="trial", ylabel="RMSE (mg/dL)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _alarm_trade_off(results: Results) -> Figure:
    figure, curves = Figure(figsize=(10, 7.5), layout="constrained"), results.alarm_curves
    figure.suptitle("Test period, as each policy's threshold moves. A dot is its own threshold.")
    panels = product({"caught_pct": "", "timely_pct": " 15 min ahead"}.items(), ("low", "high"))
    for axes, ((share, how), event) in zip(figure.subplots(2, 2).flat, panels, strict=True):
        for policy, curve in curves[curves["event"] == event].groupby("model", sort=False):
            axes.plot(
                curve["false_per_day"],
                curve[share],
                "o-",
                color=results.policy_colors[policy],
                markevery=(curve["shift"] == 0).tolist(),
                label=f"{policy} (in use)" if policy == results.policy_in_use else policy,
            )
        rule = pd.DataFrame(results.alarms["rule"][event], dtype=float)
        axes.plot("false_per_day", share, "k--", data=rule, label="plain rule")
        axes.set(xlim=(0, MOST_FALSE_PER_DAY), ylim=(0, 101), xlabel="false alarms per day")
        axes.set(title=f"Predicted {event}s", ylabel=f"caught{how} (%)")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right", frameon=False)
    return figure

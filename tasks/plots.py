"""Figures of a run's results."""

import pandas as pd
from matplotlib.figure import Figure

MOST_FALSE_PER_DAY = 4


def alarm_trade_off(curves: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    figure.suptitle("Test period, as each policy's threshold moves. A dot is the one in use.")
    for axes, event in zip(figure.subplots(1, 2, sharey=True), ("low", "high"), strict=True):
        for policy, curve in curves[curves["event"] == event].groupby("model", sort=False):
            in_use = (curve["shift"] == 0).tolist()
            axes.plot(
                "false_per_day", "caught_pct", "o-", data=curve, markevery=in_use, label=policy
            )
        axes.set(xlim=(0, MOST_FALSE_PER_DAY), ylim=(0, 101), xlabel="false alarms a day")
        axes.set(title=f"Predicted {event}s", ylabel="events caught (%)")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right", frameon=False)
    return figure

"""The kinds of figure that the papers draw."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glucast.arrays import Floats
from glucast.scoring import clarke_zones

CLARKE_LINES = (
    ((0, 175 / 3, 1000 / 3), (70, 70, 400)),
    ((70, 70, 400), (0, 56, 320)),
    ((70, 70), (84, 400)),
    ((0, 70, 290), (180, 180, 400)),
    ((180, 180, 400), (0, 70, 70)),
    ((240, 240, 400), (70, 180, 180)),
    ((130, 180), (0, 70)),
)
CLARKE_LABELS = {
    "A": [(25, 25)],
    "B": [(295, 378), (360, 240)],
    "C": [(150, 360), (166, 12)],
    "D": [(30, 125), (360, 125)],
    "E": [(30, 360), (360, 25)],
}


def panels(
    title: str, rows: int, columns: int = 1, height: float = 2.6
) -> tuple[Figure, Iterator[Axes]]:
    figure = Figure(figsize=(11, 0.5 + height * rows), layout="constrained")
    figure.suptitle(title)
    return figure, iter(figure.subplots(rows, columns, squeeze=False).flat)


def label(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)  # A name may hold a dollar.


def draw_traces(
    axes: Axes, title: str, hours: Floats, measured: Floats, forecasts: Mapping[str, Floats]
) -> None:
    """Readings, and forecasts drawn at the times that they are for."""
    axes.plot(hours, measured, color="black", linewidth=1.6, label="measured")
    for name, values in forecasts.items():
        axes.plot(hours, values, linewidth=0.9, label=name)
    axes.set(xlabel="hours", ylabel="glucose (mg/dL)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    label(axes, title)


def draw_clarke(axes: Axes, title: str, actual: Floats, predicted: Floats) -> None:
    scored = np.isfinite(actual) & np.isfinite(predicted)
    actual, predicted = actual[scored], predicted[scored]
    axes.plot(actual, predicted, ".", markersize=2, alpha=0.3)
    for xs, ys in CLARKE_LINES:
        axes.plot(xs, ys, color="black", linewidth=0.8)
    for zone, places in CLARKE_LABELS.items():
        for x, y in places:
            axes.text(x, y, zone, horizontalalignment="center")
    axes.set(xlim=(0, 400), ylim=(0, 400), aspect="equal")
    axes.set(xlabel="measured (mg/dL)", ylabel="forecast (mg/dL)")
    label(axes, f"{title}: {np.mean(clarke_zones(actual, predicted) == 'A'):.1%} in A")

"""Drawing the kinds of plot that several papers share: traces and Clarke error grids."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glucast.arrays import Floats
from glucast.scoring import clarke_zones

# Each border's corners, as their readings and then their forecasts, in mg/dL.
CLARKE_BORDERS = (
    ((0, 175 / 3, 1000 / 3), (70, 70, 400)),
    ((70, 70, 400), (0, 56, 320)),
    ((70, 70), (84, 400)),
    ((0, 70, 290), (180, 180, 400)),
    ((180, 180, 400), (0, 70, 70)),
    ((240, 240, 400), (70, 180, 180)),
    ((130, 180), (0, 70)),
)
# Where each zone's letter stands, as (reading, forecast).
CLARKE_LABELS = {
    "A": [(25, 25)],
    "B": [(295, 378), (360, 240)],
    "C": [(150, 360), (166, 12)],
    "D": [(30, 125), (360, 125)],
    "E": [(30, 360), (360, 25)],
}


def figure_with_panels(
    title: str, rows: int, columns: int = 1, row_height_in: float = 2.6
) -> tuple[Figure, Iterator[Axes]]:
    """Make a figure, and an iterator that gives its panels row by row."""
    figure = Figure(figsize=(11, 0.5 + row_height_in * rows), layout="constrained")
    figure.suptitle(title)
    return figure, iter(figure.subplots(rows, columns, squeeze=False).flat)


def set_panel_title(axes: Axes, title: str) -> None:
    """Set a title as plain text, since a dollar sign in a person's name would start a formula."""
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)


def draw_traces(
    axes: Axes, title: str, hours: Floats, actual_mgdl: Floats, forecasts_mgdl: Mapping[str, Floats]
) -> None:
    """Draw readings, and some named forecasts at the times that they are for."""
    axes.plot(hours, actual_mgdl, color="black", linewidth=1.6, label="measured")
    for name, predicted_mgdl in forecasts_mgdl.items():
        axes.plot(hours, predicted_mgdl, linewidth=0.9, label=name)
    axes.set(xlabel="hours", ylabel="glucose (mg/dL)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    set_panel_title(axes, title)


def draw_clarke_grid(axes: Axes, title: str, actual_mgdl: Floats, predicted_mgdl: Floats) -> None:
    """Draw forecasts on Clarke's error grid, with the share in zone A in the title."""
    is_scored = np.isfinite(actual_mgdl) & np.isfinite(predicted_mgdl)
    actual_mgdl, predicted_mgdl = actual_mgdl[is_scored], predicted_mgdl[is_scored]
    axes.plot(actual_mgdl, predicted_mgdl, ".", markersize=2, alpha=0.3)
    for xs, ys in CLARKE_BORDERS:
        axes.plot(xs, ys, color="black", linewidth=0.8)
    for zone, positions in CLARKE_LABELS.items():
        for x, y in positions:
            axes.text(x, y, zone, horizontalalignment="center")
    axes.set(xlim=(0, 400), ylim=(0, 400), aspect="equal")
    axes.set(xlabel="measured (mg/dL)", ylabel="forecast (mg/dL)")
    share_in_a = np.mean(clarke_zones(actual_mgdl, predicted_mgdl) == "A")
    set_panel_title(axes, f"{title}: {share_in_a:.1%} in A")

"""The Clarke, Parkes and DTS error grids.

A grid puts each forecast in a zone, by how harmful it would be to act on it: from A (not at all)
to E (most).
"""

import numpy as np
from numpy.typing import NDArray

from glucast.arrays import Bools, Floats

ZONES = "ABCDE"
Border = tuple[tuple[float, float], ...]
"""The corners of a line between two zones, each as (reading, forecast) in mg/dL."""

# Each zone's inner border, above the diagonal and below it. From Parkes et al. (2000), for type 1.
PARKES_UPPER: dict[str, Border] = {
    "B": ((0, 50), (30, 50), (140, 170), (280, 380), (430, 550)),
    "C": ((0, 60), (30, 60), (50, 80), (70, 110), (260, 550)),
    "D": ((0, 100), (25, 100), (50, 125), (80, 215), (125, 550)),
    "E": ((0, 150), (35, 155), (50, 550)),
}
PARKES_LOWER: dict[str, Border] = {
    "B": ((50, 0), (50, 30), (170, 145), (385, 300), (550, 450)),
    "C": ((120, 0), (120, 30), (260, 130), (550, 250)),
    "D": ((250, 0), (250, 40), (550, 150)),
}
# From Klonoff et al. (2024). As in MetaboNet, the grid's corners are used, not its risk function.
DTS_UPPER: dict[str, Border] = {
    "B": ((0, 60), (50, 60), (500, 600)),
    "C": ((0, 86.5), (50, 86.5), (347, 600)),
    "D": ((0, 124), (50, 124), (241, 600)),
    "E": ((0, 179), (50, 179), (167, 600)),
}
DTS_LOWER: dict[str, Border] = {
    "B": ((62.5, 0), (62.5, 50), (600, 480)),
    "C": ((97.5, 0), (97.5, 50), (600, 307)),
    "D": ((153, 0), (153, 50), (600, 197)),
    "E": ((238, 0), (238, 50), (600, 126)),
}


def clarke_zones(actual_mgdl: Floats, predicted_mgdl: Floats) -> NDArray[np.str_]:
    """Return each forecast's zone in Clarke's grid.

    A point on a border goes to the first zone that fits, in the order A, E, C, D and B.
    """
    r, p = actual_mgdl, predicted_mgdl  # The reference and the prediction.
    in_upper_c = (r >= 70) & (r <= 290) & (p >= r + 110)
    in_lower_c = (r >= 130) & (r <= 180) & (5 * p <= 7 * r - 910)
    conditions = {
        "A": (5 * np.abs(p - r) <= r) | ((r < 70) & (p < 70)),
        "E": ((r <= 70) & (p >= 180)) | ((r >= 180) & (p <= 70)),
        "C": in_upper_c | in_lower_c,
        "D": (p >= 70) & (p <= 180) & ((r <= 70) | (r >= 240)),
    }
    return np.select(list(conditions.values()), list(conditions), default="B")


def parkes_zones(actual_mgdl: Floats, predicted_mgdl: Floats) -> NDArray[np.str_]:
    """Return each forecast's zone in Parkes's grid for type 1 diabetes.

    A point on a border goes to the less harmful zone.
    """
    return _zones(PARKES_UPPER, PARKES_LOWER, actual_mgdl, predicted_mgdl)


def dts_zones(actual_mgdl: Floats, predicted_mgdl: Floats) -> NDArray[np.str_]:
    """Return each forecast's zone in the Diabetes Technology Society's grid.

    A point on a border goes to the less harmful zone.
    """
    return _zones(DTS_UPPER, DTS_LOWER, actual_mgdl, predicted_mgdl)


def _zones(
    upper_borders: dict[str, Border],
    lower_borders: dict[str, Border],
    actual_mgdl: Floats,
    predicted_mgdl: Floats,
) -> NDArray[np.str_]:
    """Give each point the zone of the outermost border that it lies beyond."""
    zones = np.full(len(actual_mgdl), "A")
    for zone, upper_border in upper_borders.items():
        zones[_is_above(upper_border, actual_mgdl, predicted_mgdl)] = zone
        if zone in lower_borders:
            # Lower borders start vertically, so they are functions only with the axes swapped.
            swapped_border = tuple((y, x) for x, y in lower_borders[zone])
            zones[_is_above(swapped_border, predicted_mgdl, actual_mgdl)] = zone
    return zones


def _is_above(border: Border, x: Floats, y: Floats) -> Bools:
    """Return whether points lie above a border, whose last segment goes on past the grid's edge."""
    xs, ys = np.array(border, float).T
    last_slope = (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    border_y = np.interp(x, xs, ys) + last_slope * np.maximum(x - xs[-1], 0)
    return y > border_y + 1e-9  # Rounding must not move a point off the border.

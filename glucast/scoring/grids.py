"""Error grids: how harmful it would be to act on a forecast, from A (not at all) to E."""

import numpy as np
from numpy.typing import NDArray

from glucast.arrays import Bools, Floats

ZONES = "ABCDE"
Border = tuple[tuple[float, float], ...]

# Parkes et al. (2000), type 1: each zone's inner border, as (measured, predicted) corners.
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
# Klonoff et al. (2024), by its corners rather than its risk function, as MetaboNet has it.
DTS_UPPER: dict[str, Border] = {
    zone: ((0, start), (50, start), (end, 600))
    for zone, start, end in zip("BCDE", (60, 86.5, 124, 179), (500, 347, 241, 167), strict=True)
}
DTS_LOWER: dict[str, Border] = {
    zone: ((start, 0), (start, 50), (600, end))
    for zone, start, end in zip("BCDE", (62.5, 97.5, 153, 238), (480, 307, 197, 126), strict=True)
}


def clarke_zones(actual_mgdl: Floats, predicted_mgdl: Floats) -> NDArray[np.str_]:
    """Clarke's zones. A point on a line goes to the first that fits, of A, E, C, D and B."""
    r, p = actual_mgdl, predicted_mgdl
    zones = {
        "A": (5 * np.abs(p - r) <= r) | ((r < 70) & (p < 70)),
        "E": ((r <= 70) & (p >= 180)) | ((r >= 180) & (p <= 70)),
        "C": ((r >= 70) & (r <= 290) & (p >= r + 110))
        | ((r >= 130) & (r <= 180) & (5 * p <= 7 * r - 910)),
        "D": (p >= 70) & (p <= 180) & ((r <= 70) | (r >= 240)),
    }
    return np.select(list(zones.values()), list(zones), "B")


def parkes_zones(actual_mgdl: Floats, predicted_mgdl: Floats) -> NDArray[np.str_]:
    """Parkes's zones for type 1 diabetes. A point on a line goes to the better zone."""
    return _zones(PARKES_UPPER, PARKES_LOWER, actual_mgdl, predicted_mgdl)


def dts_zones(actual_mgdl: Floats, predicted_mgdl: Floats) -> NDArray[np.str_]:
    """The Diabetes Technology Society's zones. A point on a line goes to the better zone."""
    return _zones(DTS_UPPER, DTS_LOWER, actual_mgdl, predicted_mgdl)


def _zones(
    uppers: dict[str, Border],
    lowers: dict[str, Border],
    actual_mgdl: Floats,
    predicted_mgdl: Floats,
) -> NDArray[np.str_]:
    zones = np.full(len(actual_mgdl), "A")
    for zone, upper in uppers.items():
        zones[_above(upper, actual_mgdl, predicted_mgdl)] = zone
        if lower := lowers.get(zone):
            # Lower borders start vertically, so they are functions only with the axes swapped.
            zones[_above(tuple((p, r) for r, p in lower), predicted_mgdl, actual_mgdl)] = zone
    return zones


def _above(border: Border, x: Floats, y: Floats) -> Bools:
    """Whether points lie above a border, whose last segment goes on past the grid's edge."""
    xs, ys = np.array(border, float).T
    slope = (ys[-1] - ys[-2]) / (xs[-1] - xs[-2])
    return y > np.interp(x, xs, ys) + slope * np.maximum(x - xs[-1], 0) + 1e-9

"""A colour for each model and alarm policy, the same in the page and in the pictures."""

from collections.abc import Iterable, Iterator
from colorsys import hls_to_rgb
from itertools import count

from glucast.results.metrics import BASELINE

INK, ACCENT = "#1c2733", "#0b66c3"
PALETTE = (
    *("#e08a00", "#2e7d32", "#c62828", "#7b4fb5", "#00b3c0", "#7a4a21"),
    *("#ee6fb8", "#a3b400", "#8793a0", "#7a0c4d", "#4fd08a", "#9db4ff"),
)
GOLDEN_TURN = 0.381966
"""Hues that are this far apart never come round to an earlier one."""


def line_colors(names: Iterable[str], leader: str | None) -> dict[str, str]:
    """The leader is the best model, or the policy in use. No two names share a colour."""
    reserved, spare = {leader: ACCENT, BASELINE: INK}, _spare_colors()
    return {name: reserved.get(name) or next(spare) for name in sorted(names)}


def _spare_colors() -> Iterator[str]:
    yield from PALETTE
    for turn in count(1):  # A user may add any number of families.
        channels = hls_to_rgb(turn * GOLDEN_TURN % 1, 0.5, 0.9)
        yield "#" + bytes(round(255 * channel) for channel in channels).hex()

"""Choosing a colour for each model and alarm policy, the same in the page and in the pictures."""

from collections.abc import Iterable, Iterator
from colorsys import hls_to_rgb
from itertools import count

from glucast.results.metrics import BASELINE

BASELINE_COLOR = "#1c2733"
HIGHLIGHT_COLOR = "#0b66c3"
PALETTE = (
    "#e08a00",
    "#2e7d32",
    "#c62828",
    "#7b4fb5",
    "#00b3c0",
    "#7a4a21",
    "#ee6fb8",
    "#a3b400",
    "#8793a0",
    "#7a0c4d",
    "#4fd08a",
    "#9db4ff",
)
GOLDEN_ANGLE_TURNS = 0.381966
"""Steps of this size around the colour wheel never come back to an earlier hue."""


def line_colors(names: Iterable[str], highlighted: str | None) -> dict[str, str]:
    """Give each name a different colour. `highlighted` is the best model, or the policy in use."""
    reserved_colors = {highlighted: HIGHLIGHT_COLOR, BASELINE: BASELINE_COLOR}
    spare_colors = _spare_colors()
    return {name: reserved_colors.get(name) or next(spare_colors) for name in sorted(names)}


def _spare_colors() -> Iterator[str]:
    """Yield the palette and then new colours without end, since users may add any families."""
    yield from PALETTE
    for step in count(1):
        channels = hls_to_rgb(step * GOLDEN_ANGLE_TURNS % 1, 0.5, 0.9)
        yield "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)

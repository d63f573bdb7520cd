"""The last readings and a forecast, drawn in characters."""

import numpy as np
from rich.console import Console
from rich.text import Text

from glucast.alarms.settings import AlarmSettings
from glucast.inference.forecasting import Forecast
from glucast.units import in_unit

ROWS, PAST_MIN, AHEAD_MIN, COLUMN_MIN = 11, 120, 60, 5
AS_ASCII = str.maketrans("●○░╌┤", "*o:-|")


def show_chart(out: Console, forecast: Forecast, settings: AlarmSettings) -> None:
    for line in _lines(forecast, settings):
        if out.options.ascii_only:
            line.plain = line.plain.translate(AS_ASCII)
        out.print(line)


def _lines(forecast: Forecast, settings: AlarmSettings) -> list[Text]:
    """Readings as dots, the forecast as rings within its shaded interval, and the limits dashed."""
    recording, table, unit = forecast.recording, forecast.table, forecast.unit
    ago_min = np.arange(PAST_MIN, -1, -COLUMN_MIN)
    slots = len(recording) - 1 - ago_min // recording.step_min
    past = np.where(slots >= 0, recording.readings_mgdl[np.maximum(slots, 0)], np.nan)
    if recording.step_min > COLUMN_MIN:
        past[ago_min % recording.step_min > 0] = np.nan
    ahead_min = np.arange(COLUMN_MIN, min(table["horizon_min"].max(), AHEAD_MIN) + 1, COLUMN_MIN)
    lower, predicted, upper = (
        np.interp(
            ahead_min, [0, *table["horizon_min"]], [recording.last_reading_mgdl[-1], *table[name]]
        )
        for name in ("lower_mgdl", "predicted_mgdl", "upper_mgdl")
    )
    shown = np.concatenate([past, lower, upper])
    bottom, top = np.nanmin(shown) - 2, np.nanmax(shown) + 2
    size = (top - bottom) / (ROWS - 1)
    lines = []
    for level in np.linspace(top, bottom, ROWS):
        limits = [limit for limit in (settings.low, settings.high) if abs(limit - level) < size / 2]
        blank = ("╌╌", "dim") if limits else ("  ", "")
        cells = [
            ("●" + blank[0][1], "") if abs(value - level) <= size / 2 else blank for value in past
        ]
        for low, middle, high in zip(lower, predicted, upper, strict=True):
            inside = low - size / 2 <= level <= high + size / 2
            here = abs(middle - level) <= size / 2
            cells.append(("○░", "bold cyan") if here else ("░░", "cyan") if inside else blank)
        lines.append(Text.assemble(f"{in_unit(limits[0] if limits else level, unit):>4} ┤", *cells))
    end = f"+{ahead_min.max(initial=0)} min"
    origin = f"{table['origin'][0]:%H:%M}"
    axis = f"{'-2 h':<24}{'-1 h':<22}{origin}{end:>{max(0, 2 * len(ahead_min) - 1)}}"
    return [*lines, Text(f"{'':6}{axis}")]

"""Drawing the last readings and a forecast in the terminal, with characters."""

import numpy as np
from rich.console import Console
from rich.text import Text

from glucast.alarms.settings import AlarmSettings
from glucast.arrays import Floats, Ints
from glucast.inference.forecasting import Forecast
from glucast.recording import Recording
from glucast.units import in_unit

ROW_COUNT = 11
PAST_MIN = 120
AHEAD_MIN = 60
COLUMN_MIN = 5
MARGIN_MGDL = 2
TO_ASCII = str.maketrans("●○░╌┤", "*o:-|")

Cell = tuple[str, str]
"""One column of one row: two characters, and their Rich style."""

EMPTY_CELL = ("  ", "")
LIMIT_CELL = ("╌╌", "dim")
FORECAST_CELL = ("○░", "bold cyan")
INTERVAL_CELL = ("░░", "cyan")


def show_chart(console: Console, forecast: Forecast, settings: AlarmSettings) -> None:
    """Print readings as dots, the forecast as rings in its shaded interval, and dashed limits."""
    for line in _lines(forecast, settings):
        if console.options.ascii_only:
            line.plain = line.plain.translate(TO_ASCII)
        console.print(line)


def _lines(forecast: Forecast, settings: AlarmSettings) -> list[Text]:
    """Return the chart's rows from top to bottom, and then its time axis."""
    past_mgdl = _past_readings_mgdl(forecast.recording)
    last_min = min(forecast.table["horizon_min"].max(), AHEAD_MIN)
    ahead_min = np.arange(COLUMN_MIN, last_min + 1, COLUMN_MIN)
    future_mgdl = _interpolated_forecast_mgdl(forecast, ahead_min)

    all_mgdl = np.append(past_mgdl, future_mgdl)
    bottom_mgdl = np.nanmin(all_mgdl) - MARGIN_MGDL
    top_mgdl = np.nanmax(all_mgdl) + MARGIN_MGDL
    half_row_mgdl = (top_mgdl - bottom_mgdl) / (ROW_COUNT - 1) / 2

    lines = []
    for row_mgdl in np.linspace(top_mgdl, bottom_mgdl, ROW_COUNT):
        label_mgdl, background = row_mgdl, EMPTY_CELL
        for limit_mgdl in (settings.low, settings.high):
            if abs(limit_mgdl - row_mgdl) < half_row_mgdl:
                label_mgdl, background = limit_mgdl, LIMIT_CELL
                break
        cells = _row_cells(past_mgdl - row_mgdl, future_mgdl - row_mgdl, half_row_mgdl, background)
        lines.append(Text.assemble(f"{in_unit(label_mgdl, forecast.unit):>4} ┤", *cells))
    return [*lines, _time_axis(forecast, ahead_min)]


def _past_readings_mgdl(recording: Recording) -> Floats:
    """Return the reading of each column up to the present, or NaN where there is none."""
    ago_min = np.arange(PAST_MIN, -1, -COLUMN_MIN)
    slots = len(recording) - 1 - ago_min // recording.step_min
    readings_mgdl = np.where(slots >= 0, recording.readings_mgdl[np.maximum(slots, 0)], np.nan)
    if recording.step_min > COLUMN_MIN:  # A slow sensor's reading fills one column, not several.
        readings_mgdl[ago_min % recording.step_min > 0] = np.nan
    return readings_mgdl


def _interpolated_forecast_mgdl(forecast: Forecast, ahead_min: Ints) -> Floats:
    """Return the lower bound, the forecast and the upper bound for each of `ahead_min`."""
    horizons_min = [0, *forecast.table["horizon_min"]]
    last_reading_mgdl = forecast.recording.last_reading_mgdl[-1]
    curves = [
        np.interp(ahead_min, horizons_min, [last_reading_mgdl, *forecast.table[column]])
        for column in ("lower_mgdl", "predicted_mgdl", "upper_mgdl")
    ]
    return np.column_stack(curves)


def _row_cells(
    past_mgdl: Floats, future_mgdl: Floats, half_row_mgdl: float, background: Cell
) -> list[Cell]:
    """Return one row's cells. The glucose values are relative to the middle of that row."""
    background_text, _ = background
    cells = []
    for reading_mgdl in past_mgdl:
        if abs(reading_mgdl) <= half_row_mgdl:
            cells.append(("●" + background_text[1], ""))
        else:
            cells.append(background)
    for lower_mgdl, predicted_mgdl, upper_mgdl in future_mgdl:
        if abs(predicted_mgdl) <= half_row_mgdl:
            cells.append(FORECAST_CELL)
        elif lower_mgdl <= half_row_mgdl and upper_mgdl >= -half_row_mgdl:
            cells.append(INTERVAL_CELL)
        else:
            cells.append(background)
    return cells


def _time_axis(forecast: Forecast, ahead_min: Ints) -> Text:
    origin = f"{forecast.table['origin'][0]:%H:%M}"
    end = f"+{ahead_min.max(initial=0)} min"
    end_width = max(0, 2 * len(ahead_min) - 1)
    return Text(f"{'':6}{'-2 h':<24}{'-1 h':<22}{origin}{end:>{end_width}}")

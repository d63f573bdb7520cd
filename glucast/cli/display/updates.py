"""What `glucast watch` prints after each poll, as text or as JSON lines.

Each part is printed by a separate function, so that a part that fails cannot hide an alarm.
"""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

from rich.console import Console
from rich.text import Text

from glucast.alarms.settings import AlarmSettings
from glucast.cli.display.chart import show_chart
from glucast.cli.display.forecasts import alarm_line, format_time, with_json_types
from glucast.cli.display.screen import Printer
from glucast.inference.forecasting import Forecast
from glucast.units import Unit, in_unit, with_unit
from glucast.watch.monitor import Update


def as_text(update: Update, unit: Unit, limits: AlarmSettings | None) -> Iterator[Printer]:
    """Yield a printer for each alarm, the forecast and the night's risk.

    If `limits` is given, the forecast is also drawn as a chart with those limits.
    """
    for alarm in update.alarms:
        yield partial(_show_line, alarm_line(alarm.as_row()))
    if forecast := update.forecast:
        if limits:
            yield partial(show_chart, forecast=forecast, settings=limits)
        yield partial(_show_forecast_line, forecast)
    if night := update.night:
        yield partial(_show_line, f"{format_time(night.time)}  {night.sentence(unit)}.")


def as_json_lines(update: Update, subject: str, policy: str) -> Iterator[Printer]:
    """Yield a printer of one JSON object for each alarm, horizon and night's risk."""
    rows: list[dict[str, Any]] = []
    for alarm in update.alarms:
        row = {"type": "alarm", "subject": subject, "model": policy} | alarm.as_row()
        rows.append(row | {"message": alarm.message_mgdl})
    if forecast := update.forecast:
        for row in forecast.table.assign(remark=forecast.remark).to_dict("records"):
            rows.append({"type": "forecast"} | row)
    if night := update.night:
        row = {"type": "night", "subject": subject, "model": "risk"}
        rows.append(row | {"time": night.time, "probability": night.probability})
    for row in rows:
        yield partial(_show_line, json.dumps(with_json_types(row)))


def _show_line(line: Text | str, console: Console) -> None:
    console.print(line)


def _show_forecast_line(forecast: Forecast, console: Console) -> None:
    """Print the time, the last reading and every horizon on one line, and then any remark."""
    unit = forecast.unit
    parts = [
        format_time(forecast.table["origin"][0]),
        with_unit(forecast.recording.last_reading_mgdl[-1], unit),
    ]
    for row in forecast.table.itertuples():
        interval = f"{in_unit(row.lower_mgdl, unit)}-{in_unit(row.upper_mgdl, unit)}"
        parts.append(f"+{row.horizon_min} min {in_unit(row.predicted_mgdl, unit)} ({interval})")
    console.print("  ".join(parts))
    if forecast.remark:
        console.print(forecast.remark, style="bold")

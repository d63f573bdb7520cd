"""What a watch shows at each poll."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

from rich.console import Console
from rich.text import Text

from glucast.alarms.settings import AlarmSettings
from glucast.cli.display.chart import show_chart
from glucast.cli.display.forecasts import alarm_line, clock, plain
from glucast.cli.display.screen import Painter
from glucast.inference.forecasting import Forecast
from glucast.units import Unit, in_unit, with_unit
from glucast.watch.monitor import Update


def as_text(update: Update, unit: Unit, limits: AlarmSettings | None) -> Iterator[Painter]:
    """With `limits`, a forecast is drawn too. Each part is shown by itself, as one may fail."""
    for alarm in update.alarms:
        yield partial(_show_line, alarm_line(alarm.as_row()))
    if forecast := update.forecast:
        if limits:
            yield partial(show_chart, forecast=forecast, settings=limits)
        yield partial(_show_forecast, forecast)
    if night := update.night:
        yield partial(_show_line, f"{clock(night.time)}  {night.sentence(unit)}.")


def as_json_lines(update: Update, subject: str, policy: str) -> Iterator[Painter]:
    rows: list[dict[str, Any]] = [
        {"type": "alarm", "subject": subject, "model": policy}
        | alarm.as_row()
        | {"message": alarm.message_mgdl}
        for alarm in update.alarms
    ]
    if forecast := update.forecast:
        table = forecast.table.assign(remark=forecast.remark)
        rows += [{"type": "forecast"} | row for row in table.to_dict("records")]
    if night := update.night:
        who = {"type": "night", "subject": subject, "model": "risk"}
        rows.append(who | {"time": night.time, "probability": night.probability})
    for row in rows:
        yield partial(_show_line, json.dumps(plain(row)))


def _show_line(line: Text | str, out: Console) -> None:
    out.print(line)


def _show_forecast(forecast: Forecast, out: Console) -> None:
    unit, table = forecast.unit, forecast.table
    ahead = (
        f"+{row.horizon_min} min {in_unit(row.predicted_mgdl, unit)} "
        f"({in_unit(row.lower_mgdl, unit)}-{in_unit(row.upper_mgdl, unit)})"
        for row in table.itertuples()
    )
    reading = with_unit(forecast.recording.last_reading_mgdl[-1], unit)
    out.print("  ".join([clock(table["origin"][0]), reading, *ahead]))
    if forecast.remark:
        out.print(forecast.remark, style="bold")

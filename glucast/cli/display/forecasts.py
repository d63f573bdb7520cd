"""Forecasts and alarms, for the terminal and as JSON."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from glucast.alarms.settings import AlarmSettings
from glucast.cli.display.chart import show_chart
from glucast.inference.forecasting import Forecast
from glucast.inference.remarks import duration
from glucast.inference.stored_models import policy_title
from glucast.recording import Recording
from glucast.units import in_unit

COLOURS = {"high": "bold red", "medium": "yellow", "low": "green"}
NOT_ADVICE = "Research software: not for treatment decisions."
NOT_AN_ALARM = f"{NOT_ADVICE} It does not replace the sensor's own alarms."


def console() -> Console:
    """Names are printed as they are, never as markup."""
    return Console(highlight=False, markup=False, emoji=False, soft_wrap=True)


def plain(row: dict[str, Any]) -> dict[str, Any]:
    """With JSON's types."""

    def convert(value: Any) -> Any:
        if isinstance(value, datetime):
            return value.isoformat()
        return None if isinstance(value, float) and math.isnan(value) else value

    return {key: convert(value) for key, value in row.items()}


def forecast_rows(
    forecast: Forecast, settings: AlarmSettings, is_latest: bool
) -> list[dict[str, Any]]:
    alarms = [plain(alarm.as_row()) for alarm in forecast.alarms]
    more = {
        "reading_age_min": int(forecast.recording.reading_age_min[-1]),
        "remark": " ".join(_remarks(forecast, settings, is_latest)),
        "alarms": alarms,
        "night_probability": forecast.night and forecast.night.probability,
    }
    table = forecast.table
    if forecast.effects is not None:
        table = table.join(forecast.effects.add_suffix("_mgdl"))
    return [plain(row) | more for row in table.to_dict("records")]


def clock(time: datetime) -> str:
    return time.isoformat(" ", "minutes")


def alarm_line(alarm: dict[str, Any]) -> Text:
    kind = (f"{alarm['kind']:<14} {alarm['level']:<6}", COLOURS[alarm["level"]])
    return Text.assemble(clock(alarm["time"]), "  ", kind, "  ", alarm["message"])


def show_alarms(rows: Sequence[dict[str, Any]]) -> None:
    out = console()
    for subject, policy in dict.fromkeys((row["subject"], row["model"]) for row in rows):
        own = [row for row in rows if row["subject"] == subject]
        out.print(f"{subject}, with {policy_title(policy)}", style="bold")
        for row in own:
            out.print(alarm_line(row))
        counts = Counter(row["kind"] for row in own)
        out.print("In all: " + ", ".join(f"{n} {kind}" for kind, n in counts.most_common()) + "\n")
    out.print(NOT_ADVICE if rows else "No alarms.")


def show_forecast(forecast: Forecast, settings: AlarmSettings, is_latest: bool) -> None:
    out, first, unit = console(), forecast.table.iloc[0], forecast.unit
    by = f", by {forecast.title}" if forecast.title else ""
    out.print(f"{first.subject} at {clock(first.origin)}{by}, in {unit}", style="bold")
    if forecast.table["predicted_mgdl"].notna().any():
        show_chart(out, forecast, settings)
        out.print(_figures(forecast))
        if forecast.effects is not None:
            out.print("The parts describe a model. They are no advice on a dose.")
    for remark in _remarks(forecast, settings, is_latest):
        out.print(remark, style="bold")
    if forecast.night:
        out.print(f"{forecast.night.sentence(unit)}.")
    for alarm in forecast.alarms:
        out.print(alarm_line(alarm.as_row()))
    out.print(f"{'' if forecast.alarms else 'No active alarm. '}{NOT_ADVICE}\n")


def _figures(forecast: Forecast) -> Table:
    table, recording, unit = forecast.table, forecast.recording, forecast.unit
    effects = pd.DataFrame(index=table.index) if forecast.effects is None else forecast.effects
    figures = Table("ahead", "forecast", "90% interval", *effects, box=box.SIMPLE_HEAD)
    age_min = int(recording.reading_age_min[-1])
    when = f"{age_min} min ago" if age_min else f"at {table['origin'][0]:%H:%M}"
    figures.add_row(when, in_unit(recording.last_reading_mgdl[-1], unit), "last reading")
    for row, parts in zip(table.itertuples(), effects.to_numpy(), strict=True):
        interval = f"{in_unit(row.lower_mgdl, unit)} to {in_unit(row.upper_mgdl, unit)}"
        signed = (f"{float(in_unit(part, unit)):+zg}" for part in parts)
        figures.add_row(
            f"{row.horizon_min} min", in_unit(row.predicted_mgdl, unit), interval, *signed
        )
    return figures


def _remarks(forecast: Forecast, settings: AlarmSettings, is_latest: bool) -> list[str]:
    """`is_latest` if it is from the record's end, which a reader would take for the present."""
    age = _age(forecast.recording, settings) if is_latest else ""
    return [remark for remark in (age, forecast.remark) if remark]


def _age(recording: Recording, settings: AlarmSettings) -> str:
    """A time with no offset is taken to be in this machine's zone."""
    end = recording.time_at(len(recording) - 1)
    since_end_min = int((datetime.now(end.tzinfo) - end).total_seconds() // 60)
    if since_end_min < settings.silence_min(recording.step_min):
        return ""
    age = duration(since_end_min + int(recording.reading_age_min[-1]))
    return f"The last reading is {age} old. All of this is as it stood when the record ended."

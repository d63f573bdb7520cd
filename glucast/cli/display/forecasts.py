"""The output of `glucast forecast` and `glucast alarms`, as text and as rows for JSON."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from glucast.alarms.settings import AlarmSettings
from glucast.cli.display.chart import show_chart
from glucast.inference.forecasting import Forecast
from glucast.inference.remarks import format_duration
from glucast.inference.stored_models import policy_title
from glucast.recording import Recording
from glucast.units import in_unit

STYLE_BY_ALARM_LEVEL = {"high": "bold red", "medium": "yellow", "low": "green"}
NOT_ADVICE = "Research software: not for treatment decisions."
NOT_AN_ALARM = f"{NOT_ADVICE} It does not replace the sensor's own alarms."


def show_forecast(forecast: Forecast, settings: AlarmSettings, is_latest: bool) -> None:
    """Print a forecast's chart, table, remarks and active alarms.

    `is_latest` says that the forecast is from the record's end, which a reader would take for the
    present. If that end is long ago, a remark says so.
    """
    console = _literal_console()
    console.print(_heading(forecast), style="bold")
    if forecast.table["predicted_mgdl"].notna().any():
        show_chart(console, forecast, settings)
        console.print(_forecast_table(forecast))
        if forecast.effects is not None:
            console.print("The parts describe a model. They are no advice on a dose.")
    for remark in _remarks(forecast, settings, is_latest):
        console.print(remark, style="bold")
    if forecast.night:
        console.print(f"{forecast.night.sentence(forecast.unit)}.")
    for alarm in forecast.alarms:
        console.print(alarm_line(alarm.as_row()))
    if forecast.alarms:
        console.print(f"{NOT_ADVICE}\n")
    else:
        console.print(f"No active alarm. {NOT_ADVICE}\n")


def forecast_rows(
    forecast: Forecast, settings: AlarmSettings, is_latest: bool
) -> list[dict[str, Any]]:
    """Return what `show_forecast` prints as rows for JSON, one for each horizon."""
    common_fields = {
        "reading_age_min": int(forecast.recording.reading_age_min[-1]),
        "remark": " ".join(_remarks(forecast, settings, is_latest)),
        "alarms": [with_json_types(alarm.as_row()) for alarm in forecast.alarms],
        "night_probability": forecast.night.probability if forecast.night else None,
    }
    table = forecast.table
    if forecast.effects is not None:
        table = table.join(forecast.effects.add_suffix("_mgdl"))
    return [with_json_types(row) | common_fields for row in table.to_dict("records")]


def show_alarms(rows: Sequence[dict[str, Any]]) -> None:
    """Print each person's replayed alarms, and how many there were of each kind."""
    console = _literal_console()
    policy_by_subject = {row["subject"]: row["model"] for row in rows}
    for subject, policy in policy_by_subject.items():
        subject_rows = [row for row in rows if row["subject"] == subject]
        console.print(f"{subject}, with {policy_title(policy)}", style="bold")
        for row in subject_rows:
            console.print(alarm_line(row))
        counts = Counter(row["kind"] for row in subject_rows)
        totals = ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
        console.print(f"In all: {totals}\n")
    console.print(NOT_ADVICE if rows else "No alarms.")


def alarm_line(alarm: dict[str, Any]) -> Text:
    """Format an alarm's row as one line, coloured by its level."""
    label = f"{alarm['kind']:<14} {alarm['level']:<6}"
    style = STYLE_BY_ALARM_LEVEL[alarm["level"]]
    return Text.assemble(format_time(alarm["time"]), "  ", (label, style), "  ", alarm["message"])


def format_time(time: datetime) -> str:
    """Format a date and time to the minute, with its UTC offset if it has one."""
    return time.isoformat(" ", "minutes")


def with_json_types(row: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of a row that JSON can hold: times become text, and NaN becomes None."""
    json_row = dict(row)
    for key, value in row.items():
        if isinstance(value, datetime):
            json_row[key] = value.isoformat()
        elif isinstance(value, float) and math.isnan(value):
            json_row[key] = None
    return json_row


def _literal_console() -> Console:
    """Make a console that prints a person's name as it is, never as markup or emoji."""
    return Console(highlight=False, markup=False, emoji=False, soft_wrap=True)


def _heading(forecast: Forecast) -> str:
    first_row = forecast.table.iloc[0]
    heading = f"{first_row.subject} at {format_time(first_row.origin)}"
    if forecast.title:
        heading += f", by {forecast.title}"
    return f"{heading}, in {forecast.unit}"


def _forecast_table(forecast: Forecast) -> Table:
    """Make a table of the last reading and each horizon, with a column for each effect, if any."""
    recording, unit, effects = forecast.recording, forecast.unit, forecast.effects
    effect_names = [] if effects is None else list(effects)
    table = Table("ahead", "forecast", "90% interval", *effect_names, box=box.SIMPLE_HEAD)

    age_min = int(recording.reading_age_min[-1])
    reading_time = f"{age_min} min ago" if age_min else f"at {forecast.table['origin'][0]:%H:%M}"
    table.add_row(reading_time, in_unit(recording.last_reading_mgdl[-1], unit), "last reading")
    for position, row in enumerate(forecast.table.itertuples()):
        cells = [
            f"{row.horizon_min} min",
            in_unit(row.predicted_mgdl, unit),
            f"{in_unit(row.lower_mgdl, unit)} to {in_unit(row.upper_mgdl, unit)}",
        ]
        if effects is not None:
            cells += [f"{float(in_unit(mgdl, unit)):+zg}" for mgdl in effects.iloc[position]]
        table.add_row(*cells)
    return table


def _remarks(forecast: Forecast, settings: AlarmSettings, is_latest: bool) -> list[str]:
    remarks = []
    if is_latest and (age_remark := _old_record_remark(forecast.recording, settings)):
        remarks.append(age_remark)
    if forecast.remark:
        remarks.append(forecast.remark)
    return remarks


def _old_record_remark(recording: Recording, settings: AlarmSettings) -> str | None:
    """Say how old the last reading is, if the record ended long enough ago to be a lost signal."""
    end = recording.time_at(len(recording) - 1)
    # A time with no offset is taken to be in this machine's zone.
    since_end_min = int((datetime.now(end.tzinfo) - end).total_seconds() // 60)
    if since_end_min < settings.silence_min(recording.step_min):
        return None
    age = format_duration(since_end_min + int(recording.reading_age_min[-1]))
    return f"The last reading is {age} old. All of this is as it stood when the record ended."

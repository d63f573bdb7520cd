"""Forecasts and alarms, for the terminal and as JSON."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from glucast.alarms.settings import AlarmSettings
from glucast.inference.forecasting import Forecast
from glucast.inference.watching import Update
from glucast.units import Unit, in_unit

COLOURS = {"high": "bold red", "medium": "yellow", "low": "green"}
CHART_ROWS, CHART_PAST_MIN, CHART_AHEAD_MIN, COLUMN_MIN = 11, 120, 60, 5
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


def forecast_rows(forecast: Forecast) -> list[dict[str, Any]]:
    alarms = [plain(alarm.as_row()) for alarm in forecast.alarms]
    more = {"alarms": alarms, "night_probability": forecast.night and forecast.night.probability}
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
        out.print(f"{subject}, with the {policy} policy", style="bold")
        for row in own:
            out.print(alarm_line(row))
        counts = Counter(row["kind"] for row in own)
        out.print("In all: " + ", ".join(f"{n} {kind}" for kind, n in counts.most_common()) + "\n")
    out.print(NOT_ADVICE if rows else "No alarms.")


def forecast_line(forecast: Forecast, unit: Unit) -> str:
    now = in_unit(forecast.recording.last_reading_mgdl[-1], unit)
    ahead = (
        f"+{row.horizon_min} min {in_unit(row.predicted_mgdl, unit)} "
        f"({in_unit(row.lower_mgdl, unit)}-{in_unit(row.upper_mgdl, unit)})"
        for row in forecast.table.itertuples()
    )
    return "  ".join([clock(forecast.table["origin"][0]), f"{now} {unit}", *ahead])


def show_update(
    update: Update,
    subject: str,
    policy: str,
    unit: Unit,
    as_json: bool,
    limits: AlarmSettings | None,
) -> None:
    """With `limits`, a forecast is drawn too."""
    out = console()
    if (forecast := update.forecast) and as_json:
        for row in forecast.table.to_dict("records"):
            print(json.dumps({"type": "forecast"} | plain(row)), flush=True)
    elif forecast:
        for line in chart(forecast, limits, unit) if limits else ():
            out.print(line)
        out.print(forecast_line(forecast, unit))
    if (night := update.night) and as_json:
        row = {"subject": subject, "model": "risk", "time": night.time}
        print(
            json.dumps(plain({"type": "night", **row, "probability": night.probability})),
            flush=True,
        )
    elif night:
        out.print(f"{clock(night.time)}  {night.sentence(unit)}.")
    for alarm in update.alarms:
        row = {"type": "alarm", "subject": subject, "model": policy} | alarm.as_row()
        if as_json:
            print(json.dumps(plain(row)), flush=True)
        else:
            out.print(alarm_line(row))


def show_forecast(forecast: Forecast, settings: AlarmSettings, unit: Unit) -> None:
    out, table, first = console(), forecast.table, forecast.table.iloc[0]
    out.print(
        f"{first.subject} at {clock(first.origin)}, by {forecast.title}, in {unit}", style="bold"
    )
    if table["predicted_mgdl"].isna().all():
        out.print("There is no forecast: the last reading is too old.")
    else:
        for line in chart(forecast, settings, unit):
            out.print(line)
        effects = pd.DataFrame(index=table.index) if forecast.effects is None else forecast.effects
        figures = Table("ahead", "forecast", "90% interval", *effects, box=box.SIMPLE_HEAD)
        figures.add_row("now", in_unit(forecast.recording.last_reading_mgdl[-1], unit), "")
        for row, parts in zip(table.itertuples(), effects.to_numpy(), strict=True):
            interval = f"{in_unit(row.lower_mgdl, unit)} to {in_unit(row.upper_mgdl, unit)}"
            signed = (f"{float(in_unit(part, unit)):+zg}" for part in parts)
            figures.add_row(
                f"{row.horizon_min} min", in_unit(row.predicted_mgdl, unit), interval, *signed
            )
        out.print(figures)
        if forecast.effects is not None:
            out.print("The parts describe a model. They are no advice on a dose.")
    if forecast.night:
        out.print(f"{forecast.night.sentence(unit)}.")
    for alarm in forecast.alarms:
        out.print(alarm_line(alarm.as_row()))
    out.print(f"{'' if forecast.alarms else 'No active alarm. '}{NOT_ADVICE}\n")


def chart(forecast: Forecast, settings: AlarmSettings, unit: Unit) -> list[Text]:
    """Readings as dots, the forecast as rings within its shaded interval, and the limits dashed."""
    recording, table = forecast.recording, forecast.table
    ago_min = np.arange(CHART_PAST_MIN, -1, -COLUMN_MIN)
    slots = len(recording) - 1 - ago_min // recording.step_min
    past = np.where(slots >= 0, recording.readings_mgdl[np.maximum(slots, 0)], np.nan)
    if recording.step_min > COLUMN_MIN:
        past[ago_min % recording.step_min > 0] = np.nan
    ahead_min = np.arange(
        COLUMN_MIN, min(table["horizon_min"].max(), CHART_AHEAD_MIN) + 1, COLUMN_MIN
    )
    lower, predicted, upper = (
        np.interp(
            ahead_min, [0, *table["horizon_min"]], [recording.last_reading_mgdl[-1], *table[name]]
        )
        for name in ("lower_mgdl", "predicted_mgdl", "upper_mgdl")
    )
    shown = np.concatenate([past, lower, upper])
    bottom, top = np.nanmin(shown) - 2, np.nanmax(shown) + 2
    size = (top - bottom) / (CHART_ROWS - 1)
    lines = []
    for level in np.linspace(top, bottom, CHART_ROWS):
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
    axis = f"{'-2 h':<24}{'-1 h':<23}now{end:>{2 * len(ahead_min)}}"
    return [*lines, Text(f"{'':6}{axis}")]

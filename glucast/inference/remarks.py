"""The caveat that goes with a forecast wherever it is shown or sent."""

import pandas as pd

from glucast.alarms.measured import is_low_now
from glucast.alarms.settings import IN_LOW_REMARK, THROUGH_LOW_REMARK, AlarmSettings
from glucast.recording import DAY_MIN, Recording


def remark_on(table: pd.DataFrame, recording: Recording, settings: AlarmSettings) -> str:
    """Say why a forecast is missing, or that it assumes a low is treated. Usually this is empty.

    `table` is the forecast from the recording's last slot.
    """
    if settings.is_signal_lost(recording):
        age = format_duration(int(recording.reading_age_min[-1]))
        return f"There is no forecast: the last reading is {age} old."
    if is_low_now(recording, settings):
        return IN_LOW_REMARK
    if settings.low_at_end_of(recording).is_past(table["predicted_mgdl"].to_numpy(float)).any():
        return THROUGH_LOW_REMARK
    return ""


def format_duration(minutes: int) -> str:
    """Write a length of time in minutes, hours or days, whichever reads best."""
    if minutes < 2 * 60:
        return f"{minutes} min"
    if minutes < 2 * DAY_MIN:
        return f"{minutes // 60} hours"
    return f"{minutes // DAY_MIN} days"

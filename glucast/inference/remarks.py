"""What must be said with a forecast, wherever it is shown or sent."""

import numpy as np
import pandas as pd

from glucast.alarms.measured import is_low_now
from glucast.alarms.settings import IN_A_LOW, THROUGH_A_LOW, AlarmSettings
from glucast.recording import Recording


def remark_on(table: pd.DataFrame, recording: Recording, settings: AlarmSettings) -> str:
    """For a forecast from the recording's last slot. Mostly there is nothing to say."""
    if settings.is_signal_lost(recording):
        age = duration(int(recording.reading_age_min[-1]))
        return f"There is no forecast: the last reading is {age} old."
    if is_low_now(recording, settings):
        return IN_A_LOW
    predicted = np.asarray(table["predicted_mgdl"], float)
    return THROUGH_A_LOW if settings.low_at_end_of(recording).is_past(predicted).any() else ""


def duration(minutes: int) -> str:
    if minutes < 2 * 60:
        return f"{minutes} min"
    return f"{minutes // 60} hours" if minutes < 48 * 60 else f"{minutes // (24 * 60)} days"

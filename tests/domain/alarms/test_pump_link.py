from dataclasses import replace

import numpy as np
import pytest

from glucast.alarms.engine import AlarmEngine
from glucast.alarms.policy import Trend
from glucast.recording import Recording

SLOTS = np.arange(60)


def lost_at(**signals):
    recording = Recording.from_arrays("p", "2024-03-01", 5, 120 + SLOTS % 2)
    alarms = AlarmEngine(Trend()).feed(replace(recording, **signals))
    return [alarm.slot for alarm in alarms if alarm.kind == "pump_lost"]


@pytest.mark.parametrize("later", [np.nan, 0])
def test_neither_an_unknown_rate_nor_a_suspension_is_silence(later):
    assert lost_at(basal_u_per_h=np.where(SLOTS < 20, 0.8, later)) == []


def test_a_pump_is_lost_after_half_an_hour_of_reported_silence():
    assert lost_at(pump_silence_min=5.0 * np.maximum(SLOTS - 19, 0)) == [25]

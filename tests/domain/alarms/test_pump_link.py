"""The alarm for a pump that has stopped answering."""

from dataclasses import replace

import numpy as np
import pytest

from glucast.alarms.engine import AlarmEngine
from glucast.alarms.policy import Trend
from glucast.recording import Recording

SLOTS = np.arange(60)


def pump_lost_slots(**signals):
    """Return the slots at which `pump_lost` sounds, for steady glucose and these signals."""
    recording = Recording.from_arrays("p", "2024-03-01", 5, 120 + SLOTS % 2)
    alarms = AlarmEngine(Trend()).feed(replace(recording, **signals))
    return [alarm.slot for alarm in alarms if alarm.kind == "pump_lost"]


@pytest.mark.parametrize("later_u_per_h", [np.nan, 0])
def test_neither_an_unknown_rate_nor_a_suspension_is_silence(later_u_per_h):
    assert pump_lost_slots(basal_u_per_h=np.where(SLOTS < 20, 0.8, later_u_per_h)) == []


def test_a_pump_is_lost_after_half_an_hour_of_reported_silence():
    assert pump_lost_slots(pump_silence_min=5.0 * np.maximum(SLOTS - 19, 0)) == [25]

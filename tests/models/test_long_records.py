"""A long record is worked through in chunks, which changes no result."""

import tracemalloc

import numpy as np
import pytest

from glucast import windows
from glucast.alarms.engine import AlarmEngine
from glucast.alarms.settings import AlarmSettings
from glucast.models import family
from glucast.models.families.pretrained import head
from glucast.models.policies.risk import Risk
from synthetic import QUICK_SETTINGS, person, with_gaps

RECORDING = with_gaps(person(days=6), (290, 30), (1190, 160))


def use_chunks_of(monkeypatch, origins):
    for module in (windows, head):
        monkeypatch.setattr(module, "CHUNK_ORIGINS", origins)


def test_alarms_from_chunks_are_those_from_the_whole(monkeypatch):
    def alarms_and_danger():
        policy, origins = Risk.pretrained(), np.flatnonzero(RECORDING.measured)
        danger = [policy.assess(RECORDING, origins, side).danger for side in AlarmSettings().sides]
        return AlarmEngine(policy).feed(RECORDING), np.array(danger)

    alarms, danger = alarms_and_danger()
    use_chunks_of(monkeypatch, 300)
    alarms_from_chunks, danger_from_chunks = alarms_and_danger()
    assert any(alarm.kind.startswith("predicted") for alarm in alarms)
    assert alarms_from_chunks == alarms
    np.testing.assert_allclose(danger_from_chunks, danger, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ["pretrained", "arx", "kalman", "gbm"])
def test_forecasts_from_chunks_are_those_from_the_whole(monkeypatch, name):
    model = family(name)(**QUICK_SETTINGS.get(name, {})).fit([RECORDING.head(800)])
    model.calibrate([(RECORDING, range(800, 1100))])

    def intervals():
        model_without_cache = model.with_state(model.state)
        return model_without_cache.forecast_interval(RECORDING, range(len(RECORDING)), [15, 60])

    expected = intervals()
    use_chunks_of(monkeypatch, 300)
    np.testing.assert_allclose(intervals(), expected, rtol=0, atol=1e-8)


def test_the_alarms_need_under_three_kilobytes_for_each_reading(monkeypatch):
    use_chunks_of(monkeypatch, 1000)
    recording, engine = person(days=20, step_min=1), AlarmEngine(Risk.pretrained())
    tracemalloc.start()
    try:
        engine.feed(recording)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes / len(recording) < 3000

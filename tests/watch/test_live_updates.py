"""A live update reuses what earlier ones worked out, and must still equal a batch."""

from dataclasses import replace

import numpy as np
import pytest

from glucast.alarms.budget import ScoredReadings
from glucast.alarms.settings import AlarmSettings
from glucast.models import family
from glucast.models.families.ensemble import Ensemble
from glucast.models.policies.risk import Risk
from synthetic import person

RECORDING = person(days=8)
ORIGINS = np.arange(6 * 288 - 8, 7 * 288 + 40, 8)  # Past two midnights.
LOW = replace(AlarmSettings().sides[0], limit_mgdl=100)


def test_each_forecast_equals_the_batchs():
    model = Ensemble(members=["arx", "pretrained"]).fit([RECORDING.head(5 * 288)])
    live = [model.forecast(RECORDING.head(slot + 1), slot, [30, 60])[0] for slot in ORIGINS]
    batch = model.with_state(model.state).forecast(RECORDING, ORIGINS, [30, 60])
    np.testing.assert_allclose(live, batch, atol=1e-8)


def test_each_danger_equals_the_batchs_and_a_threshold_is_found_once_a_day(monkeypatch):
    batch, found = Risk.pretrained().assess(RECORDING, ORIGINS, LOW).danger, []
    thresholds = ScoredReadings.thresholds
    monkeypatch.setattr(
        ScoredReadings, "thresholds", lambda *own: found.append(1) or thresholds(*own)
    )
    policy = Risk.pretrained()
    live = [policy.assess(RECORDING.head(n + 1), np.array([n]), LOW).danger[0] for n in ORIGINS]
    np.testing.assert_allclose(live, batch, atol=1e-8)
    assert len(found) == 3


@pytest.mark.parametrize(
    ("new", "ask"),
    [
        (Risk.pretrained, lambda policy, own: policy.assess(own, ORIGINS[-1:], LOW).danger),
        (family("pretrained"), lambda model, own: model.forecast(own, ORIGINS[-1:], [30])),
    ],
)
def test_a_correction_to_an_earlier_day_is_taken_up(new, ask):
    recording, used = person(days=8), new()
    before = ask(used, recording)
    recording.glucose_mgdl[: 6 * 288] += 60
    assert ask(used, recording) == pytest.approx(ask(new(), recording), abs=1e-8)
    assert ask(used, recording) != pytest.approx(before, abs=1e-3)

"""A live update reuses what earlier ones worked out, and must still equal a fresh calculation."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from watches import DAY_S, HOUR_S, NOW_S, monitor, poll

from glucast.alarms.budget import ScoredReadings
from glucast.alarms.settings import AlarmSettings
from glucast.models import family
from glucast.models.families.ensemble import Ensemble
from glucast.models.policies.risk import Risk
from glucast.watch import mirror
from glucast.workspace import Workspace
from nightscout_site import iso
from synthetic import person

DAY_SLOTS = 288
RECORDING = person(days=8)
ORIGINS = np.arange(6 * DAY_SLOTS - 8, 7 * DAY_SLOTS + 40, 16)  # These pass two midnights.
LOW = replace(AlarmSettings().sides[0], limit_mgdl=100)


def spy_on(owner, name):
    return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


def test_each_live_forecast_equals_the_one_from_a_batch():
    model = Ensemble(members=["arx", "pretrained"]).fit([RECORDING.head(5 * DAY_SLOTS)])
    live = [model.forecast(RECORDING.head(slot + 1), slot, [30, 60])[0] for slot in ORIGINS]
    batch = model.with_state(model.state).forecast(RECORDING, ORIGINS, [30, 60])
    np.testing.assert_allclose(live, batch, atol=1e-8)


def test_each_live_danger_equals_the_one_from_a_batch_and_a_threshold_is_chosen_once_a_day():
    batch = Risk.pretrained().assess(RECORDING, ORIGINS, LOW).danger
    policy = Risk.pretrained()
    with spy_on(ScoredReadings, "thresholds") as thresholds:
        live = [
            policy.assess(RECORDING.head(slot + 1), np.array([slot]), LOW).danger[0]
            for slot in ORIGINS
        ]
    np.testing.assert_allclose(live, batch, atol=1e-8)
    assert thresholds.call_count == 3


def last_danger(policy, recording):
    return policy.assess(recording, ORIGINS[-1:], LOW).danger


def last_forecast(model, recording):
    return model.forecast(recording, ORIGINS[-1:], [30])


@pytest.mark.parametrize(
    ("create", "predict"), [(Risk.pretrained, last_danger), (family("pretrained"), last_forecast)]
)
def test_a_model_notices_a_correction_to_an_earlier_day(create, predict):
    recording, model = person(days=8), create()
    before = predict(model, recording)
    recording.glucose_mgdl[: 6 * DAY_SLOTS] += 60
    after = predict(model, recording)
    assert after == pytest.approx(predict(create(), recording), abs=1e-8)
    assert after != pytest.approx(before, abs=1e-3)


def upload_loop_cycle(site, time_s):
    """Upload what a closed loop does every five minutes."""
    site.add_readings(time_s, [130 + round(20 * np.sin(time_s / HOUR_S))])
    created = {"created_at": iso(time_s)}
    temporary_rate = {"eventType": "Temp Basal", "rate": time_s % 7 / 4, "duration": 30}
    site.collections["treatments"].append(created | temporary_rate)
    site.collections["devicestatus"].append(created | {"pump": {"clock": iso(time_s)}})


@pytest.fixture
def loop_site(site):
    """A closed loop's site, with two days of records up to `NOW_S`, and a recent meal bolus."""
    for time_s in range(NOW_S - 2 * DAY_S, NOW_S + 1, 300):
        upload_loop_cycle(site, time_s)
    meal_bolus = {"_id": "lunch", "created_at": iso(NOW_S - 1800), "insulin": 6, "carbs": 40}
    site.collections["treatments"].append(meal_bolus)
    return site


CHANGES = {
    "a dose is edited": lambda records: records["treatments"][-1].update(insulin=1),
    "a dose is moved": lambda records: records["treatments"][-1].update(created_at=iso(NOW_S)),
    "a dose is withdrawn": lambda records: records["treatments"][-1].update(isValid=False),
    "a dose is deleted": lambda records: records["treatments"].pop(),
    "a reading is edited": lambda records: records["entries"][-2].update(sgv=100),
    "a reading is deleted": lambda records: records["entries"].pop(-2),
}


@pytest.mark.parametrize("change", CHANGES)
def test_after_a_change_on_the_site_a_watch_forecasts_as_a_new_one_does(
    loop_site, tmp_path, change
):
    watcher = monitor(loop_site, Workspace(tmp_path))
    before = poll(watcher, NOW_S).forecast.recording
    CHANGES[change](loop_site.collections)
    upload_loop_cycle(loop_site, NOW_S + 300)
    after = poll(watcher, NOW_S + 300).forecast
    fresh = poll(monitor(loop_site, Workspace(tmp_path)), NOW_S + 300).forecast

    np.testing.assert_equal(after.recording.signals, fresh.recording.signals)
    np.testing.assert_allclose(after.table["predicted_mgdl"], fresh.table["predicted_mgdl"])
    with pytest.raises(AssertionError):
        np.testing.assert_equal(after.recording.head(len(before)).signals, before.signals)


def test_a_poll_parses_only_new_treatments_and_statuses_and_chooses_no_new_threshold(
    loop_site, tmp_path
):
    watcher = monitor(loop_site, Workspace(tmp_path))
    poll(watcher, NOW_S)
    upload_loop_cycle(loop_site, NOW_S + 300)
    with (
        spy_on(mirror, "parse_record") as parse_record,
        spy_on(ScoredReadings, "thresholds") as thresholds,
    ):
        assert poll(watcher, NOW_S + 300).forecast is not None
    assert (parse_record.call_count, thresholds.call_count) == (2, 0)

"""What every family must do. A new family joins these tests by existing."""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from glucast.errors import InputError, NotInstalledError
from glucast.gaps import fill_gaps
from glucast.models import FAMILIES, family, load
from glucast.models.checks import CHECKS, Candidate
from glucast.windows import readings_ahead
from synthetic import QUICK_SETTINGS, glucose_only, person, with_gaps

BASELINES = ("persistence", "loop")
HORIZONS_MIN = [15, 30, 60]
TRAINING_SLOTS = 1200
RECORDING = with_gaps(person(), (300, 2), (600, 40), (1300, 2), (1400, 12), (1500, 60))
ORIGINS = np.arange(TRAINING_SLOTS, len(RECORDING), 3)

ACCURATE_SETTINGS = QUICK_SETTINGS | {
    "ensemble": {"members": ["persistence", "arx", "kalman"]},
    "lv": {"neighbours": 300},
    "nar": {"epochs": 10},
    "ffnn": {"epochs": 10},
}
"""Settings that are quick to fit, and still accurate enough to beat persistence."""
TINY_SETTINGS = ACCURATE_SETTINGS | {
    "gbm": {"trees": 100, "learning_rate": 0.1},
    "neural": {"networks": 2, "steps": 20, "width": 16},
    "nar": {"epochs": 3},
    "ffnn": {"epochs": 3},
}
"""Settings for the claims that do not depend on accuracy."""
PAPER_SETTINGS = {
    "hbj": {"process_order": 3, "noise_order": 2, "carbs": False, "refine": False},
    "lv": {"kept_variance": 0.95},
    "nar": {"predicts": "level", "weight_decay": 0},
    "ffnn": {"predicts": "level", "weight_decay": 0},
    "kalman": {"dynamics": "published", "noise_update": "textbook"},
}
FORMS = [*FAMILIES, *(f"{name}-paper" for name in PAPER_SETTINGS)]


def unfitted_model(form, settings_by_family=ACCURATE_SETTINGS):
    """Return a family's model, in its paper's form if the name ends with `-paper`."""
    name = form.removesuffix("-paper")
    settings = settings_by_family.get(name, {})
    if form != name:
        settings = settings | PAPER_SETTINGS[name]
    return family(name)(**settings)


def fit(model, recording, training_slots=TRAINING_SLOTS):
    return model.unfitted().fit([fill_gaps(recording, training_slots).head(training_slots)])


def forecast(model, recording, origins=ORIGINS):
    return model.forecast(fill_gaps(recording, TRAINING_SLOTS), origins, HORIZONS_MIN)


@cache
def calibrated_model(form):
    validation = (fill_gaps(RECORDING, TRAINING_SLOTS), ORIGINS)
    return fit(unfitted_model(form), RECORDING).calibrate([validation], HORIZONS_MIN)


@cache
def candidate(form):
    return Candidate(unfitted_model(form, TINY_SETTINGS))


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("form", FORMS)
def test_it_passes_the_public_checks(form, check):
    check(candidate(form))  # A check that fails raises an error.


@pytest.mark.parametrize("form", FORMS)
def test_a_higher_reading_at_the_origin_raises_the_forecast(form):
    raised_mgdl = RECORDING.glucose_mgdl.copy()
    raised_mgdl[1250] += 20
    before = forecast(calibrated_model(form), RECORDING, [1250])
    after = forecast(calibrated_model(form), replace(RECORDING, glucose_mgdl=raised_mgdl), [1250])
    assert after[0, 0] > before[0, 0] + 1


@pytest.mark.parametrize("form", FORMS)
def test_save_and_load_give_the_same_forecasts(form, tmp_path):
    model = calibrated_model(form)
    model.save(tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    assert loaded.model_dump() == model.model_dump()
    request = fill_gaps(RECORDING, TRAINING_SLOTS), ORIGINS, HORIZONS_MIN
    np.testing.assert_array_equal(
        loaded.forecast_interval(*request), model.forecast_interval(*request)
    )


@pytest.mark.parametrize("name", [name for name in FAMILIES if family(name).required_packages])
def test_loading_says_which_package_is_missing(name, tmp_path, monkeypatch):
    calibrated_model(name).save(tmp_path / "model.npz")
    (package,) = family(name).required_packages
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(NotInstalledError, match=f"stored {name} model needs .* for {package}"):
        load(tmp_path / "model.npz")


@pytest.mark.parametrize("basal_rates", [[0.9], [0.8, 0.9]])
@pytest.mark.parametrize("name", FAMILIES)
def test_logs_that_start_after_training_do_no_harm(name, basal_rates):
    slots = np.arange(len(RECORDING))
    basal_u_per_h = np.take(basal_rates, slots // 144, mode="wrap")
    without_logs = replace(glucose_only(RECORDING.glucose_mgdl), basal_u_per_h=basal_u_per_h)
    is_suspended = (slots >= 1320) & (slots < 1344)
    with_logs = replace(
        without_logs,
        basal_u_per_h=np.where(is_suspended, 0, basal_u_per_h),
        bolus_u=np.where(slots < TRAINING_SLOTS, np.nan, RECORDING.bolus_u),
        carbs_g=np.where(slots < TRAINING_SLOTS, np.nan, RECORDING.carbs_g),
    )
    model = fit(unfitted_model(name), without_logs)
    actual_mgdl = readings_ahead(RECORDING, ORIGINS, np.array(HORIZONS_MIN) // 5)

    def error_std_mgdl(recording):
        return np.nanstd(forecast(model, recording) - actual_mgdl)

    assert error_std_mgdl(with_logs) < 1.15 * error_std_mgdl(without_logs)


@pytest.mark.parametrize("form", FORMS)
def test_a_flat_trace_is_forecast_flat(form):
    flat = glucose_only(np.full(len(RECORDING), 100.0))
    margin_mgdl = 4 if form == "pretrained" else 0.5  # Its own training had no flat traces.
    assert forecast(fit(unfitted_model(form), flat), flat) == pytest.approx(100, abs=margin_mgdl)


@pytest.mark.parametrize("step_min", [1, 3, 5, 15])
@pytest.mark.parametrize("name", [name for name in FAMILIES if name not in BASELINES])
def test_it_beats_persistence_at_every_sensor_step(name, step_min):
    recording = person(days=12, step_min=step_min)
    training_slots = len(recording) * 3 // 4
    origins = np.arange(training_slots, len(recording), 15 // step_min)
    actual_mgdl = readings_ahead(recording, origins, np.array(HORIZONS_MIN) // step_min)

    def mean_squared_error(name):
        model = unfitted_model(name).fit([recording.head(training_slots)])
        return np.nanmean((model.forecast(recording, origins, HORIZONS_MIN) - actual_mgdl) ** 2)

    assert mean_squared_error(name) < 0.9 * mean_squared_error("persistence")


@pytest.mark.parametrize(
    ("origins", "horizons_min", "message"),
    [
        ([1250], [32], "multiples of the recording's 5-min step"),
        ([-1], [30], "origins must run from"),
        ([1728], [30], "origins must run from"),
        ([12.5], [30], "slot numbers"),
    ],
)
@pytest.mark.parametrize("form", FORMS)
def test_a_bad_request_is_explained(form, origins, horizons_min, message):
    with pytest.raises(InputError, match=message):
        calibrated_model(form).forecast(RECORDING, origins, horizons_min)

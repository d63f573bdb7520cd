"""What every family must do. A new family joins these tests by existing."""

from dataclasses import replace

import numpy as np
import pytest

from glucast.errors import InputError
from glucast.gaps import fill_gaps
from glucast.models import FAMILIES, family, load
from glucast.models.checks import CHECKS, Candidate
from glucast.windows import readings_ahead
from synthetic import QUICK, glucose_only, person, with_gaps

BASELINES = ("persistence", "loop")
HORIZONS = [15, 30, 60]
TRAINING = 1200
RECORDING = with_gaps(person(), (300, 2), (600, 40), (1300, 2), (1400, 12), (1500, 60))
ORIGINS = np.arange(TRAINING, len(RECORDING), 3)
PAPER_FORMS = {
    "hbj": {"process_order": 3, "noise_order": 2, "carbs": False, "refine": False},
    "lv": {"kept_variance": 0.95},
    "nar": {"predicts": "level", "weight_decay": 0},
    "ffnn": {"predicts": "level", "weight_decay": 0},
    "kalman": {"dynamics": "published", "noise_update": "textbook"},
}
SETTINGS = QUICK | {"ensemble": {"members": ["persistence", "arx", "ffnn"]}}


def quick(name):
    return family(name)(**SETTINGS.get(name, {}))


FORMS = [pytest.param(quick(name), id=name) for name in FAMILIES] + [
    pytest.param(family(name)(**settings), id=f"{name}-paper")
    for name, settings in PAPER_FORMS.items()
]


def fitted(model, recording, training=TRAINING, seed=0):
    return model.unfitted().fit([fill_gaps(recording, training).head(training)], seed)


def forecast(model, recording, origins=ORIGINS, training=TRAINING):
    return model.forecast(fill_gaps(recording, training), origins, HORIZONS)


@pytest.fixture(scope="module", params=FORMS)
def model(request):
    unseen = (fill_gaps(RECORDING, TRAINING), ORIGINS)
    return fitted(request.param, RECORDING).calibrate([unseen], HORIZONS)


def interval(model, recording, origins=ORIGINS):
    return np.array(model.forecast_interval(fill_gaps(recording, TRAINING), origins, HORIZONS))


@pytest.fixture(scope="module", params=FORMS)
def candidate(request):
    return Candidate(request.param)


@pytest.mark.parametrize("check", CHECKS)
def test_it_passes_the_public_checks(candidate, check):
    check(candidate)


def test_the_reading_at_the_origin_does_change_it(model):
    raised = RECORDING.glucose_mgdl + 20 * (np.arange(len(RECORDING)) == 1250)
    before, after = (
        forecast(model, recording, [1250])
        for recording in (RECORDING, replace(RECORDING, glucose_mgdl=raised))
    )
    assert after[0, 0] > before[0, 0] + 1


def test_save_and_load_give_the_same_forecasts(model, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    assert loaded.model_dump() == model.model_dump()
    np.testing.assert_array_equal(interval(loaded, RECORDING), interval(model, RECORDING))


@pytest.mark.parametrize("basal", [[0.9], [0.8, 0.9]])
@pytest.mark.parametrize("name", FAMILIES)
def test_logs_that_start_after_training_do_no_harm(name, basal):
    slots = np.arange(len(RECORDING))
    quiet = replace(
        glucose_only(RECORDING.glucose_mgdl),
        basal_u_per_h=np.take(basal, slots // 144, mode="wrap"),
    )
    busy = replace(
        quiet,
        basal_u_per_h=np.where(slots // 24 == 55, 0, quiet.basal_u_per_h),
        bolus_u=np.where(slots < TRAINING, np.nan, RECORDING.bolus_u),
        carbs_g=np.where(slots < TRAINING, np.nan, RECORDING.carbs_g),
    )
    model = fitted(quick(name), quiet)
    actual = readings_ahead(quiet, ORIGINS, np.array(HORIZONS) // 5)
    without, with_logs = (np.nanstd(forecast(model, r) - actual) for r in (quiet, busy))
    assert with_logs < 1.15 * without


def test_a_flat_trace_is_forecast_flat(model):
    flat = glucose_only(np.full(1728, 100.0))
    margin_mgdl = 4 if model.name == "pretrained" else 0.5  # It has seen only lively traces.
    assert forecast(fitted(model, flat), flat) == pytest.approx(100, abs=margin_mgdl)


@pytest.mark.parametrize("step_min", [1, 3, 5, 15])
@pytest.mark.parametrize("name", [name for name in FAMILIES if name not in BASELINES])
def test_it_beats_persistence_at_every_sensor_step(name, step_min):
    recording = person(days=12, step_min=step_min)
    training = len(recording) * 3 // 4
    origins = np.arange(training, len(recording), 15 // step_min)
    actual = readings_ahead(recording, origins, np.array(HORIZONS) // step_min)
    ours, baseline = (
        np.nanmean((forecast(fitted(m, recording, training), recording, origins) - actual) ** 2)
        for m in (quick(name), family("persistence")())
    )
    assert ours < 0.9 * baseline


@pytest.mark.parametrize(
    ("origins", "horizons", "message"),
    [
        ([1250], [32], "multiples of the recording's 5-min step"),
        ([-1], [30], "origins must run from"),
        ([1728], [30], "origins must run from"),
        ([12.5], [30], "slot numbers"),
    ],
)
def test_a_bad_request_is_explained(model, origins, horizons, message):
    with pytest.raises(InputError, match=message):
        model.forecast(RECORDING, origins, horizons)

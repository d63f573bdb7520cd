"""The ensemble's weights, on made-up validation errors, and its forecasts."""

import sys

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.optimize import minimize

from glucast.errors import InputError, NotInstalledError
from glucast.models import family, load
from glucast.models.blending import CrossValidation
from glucast.models.families.arx import Arx
from glucast.models.families.ensemble import Ensemble
from glucast.models.interface.forecasts import Forecasts
from glucast.windows import readings_ahead
from synthetic import person
from workspaces import command

RECORDING = person(days=12)
ORIGINS = np.arange(len(RECORDING) - 6)
ACTUAL_MGDL = readings_ahead(RECORDING, ORIGINS, np.array([6]))
FAMILIES = ["persistence", "arx", "gbm"]
LIST_IMPORTS_OF_A_FORECAST = """
import sys
from glucast import Recording, load

load("ensemble.npz").forecast(Recording.from_arrays("p1", "2024-03-01", 5, [100, 105]), [1], [30])
print(*sys.modules)
"""


@pytest.fixture(scope="module")
def members():
    models = [family("persistence")(), family("arx")(), family("gbm")(trees=20)]
    return [model.fit([RECORDING]) for model in models]


def validation_with(errors_mgdl, families=FAMILIES):
    """Return one person's validation forecasts, given a row of errors for each family."""
    forecasts = {
        name: Forecasts(RECORDING, ORIGINS, np.array([30]), ACTUAL_MGDL - family_errors[:, None])
        for name, family_errors in zip(families, errors_mgdl, strict=True)
    }
    return [forecasts]


def independent_errors(*stds_mgdl):
    return np.random.default_rng(0).normal(0, stds_mgdl, (len(ORIGINS), len(stds_mgdl))).T


def fit_ensemble(members, errors_mgdl, **settings):
    return Ensemble(**settings).fit_to_members(FAMILIES, validation_with(errors_mgdl), members)


def test_independent_errors_are_weighted_by_their_precision(members):
    ensemble = fit_ensemble(members, independent_errors(10, 20, 20), penalty=1e-6)
    assert list(ensemble.weights().values()) == pytest.approx([4 / 6, 1 / 6, 1 / 6], abs=0.02)
    assert ensemble.weights("stranger") == pytest.approx({"persistence": 0.8, "gbm": 0.2}, abs=0.02)


def test_the_weights_are_those_of_a_constrained_solver(members):
    first, second, _ = independent_errors(10, 12, 1)
    errors = np.array([first, second, 2 * first])
    weights = fit_ensemble(members, errors, penalty=1e-9).weights()
    solution = minimize(
        lambda w: np.mean((w @ errors) ** 2),
        np.ones(3) / 3,
        bounds=[(0, 1), (0, 1), (0, 1)],
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    assert list(weights.values()) == pytest.approx(solution.x, abs=1e-3)
    assert weights["gbm"] == 0


def test_its_forecast_is_the_weighted_mean_of_its_members(members):
    ensemble = fit_ensemble(members, independent_errors(10, 20, 15))
    by_member = [model.forecast(RECORDING, [500, 900], [15, 60]) for model in members]
    expected = np.average(by_member, axis=0, weights=list(ensemble.weights().values()))
    assert ensemble.forecast(RECORDING, [500, 900], [15, 60]) == pytest.approx(expected)


def test_a_days_validation_forecasts_use_weights_from_other_days():
    def blend_mgdl(errors_mgdl):
        validation = validation_with(errors_mgdl)
        return CrossValidation.of(validation).blend(validation[0], 0.02).predicted_mgdl[:, 0]

    days = ORIGINS // 288
    is_even = ORIGINS % 2 == 0
    errors = independent_errors(10, 10, 10)
    errors[0, days == 3] = 0
    before = blend_mgdl(errors)
    errors[1, (days == 3) & is_even] = 90
    is_unchanged = np.isclose(before, blend_mgdl(errors))
    assert is_unchanged[(days == 3) & ~is_even].all()
    assert is_unchanged[days == 4].mean() < 0.01


def test_fit_weighs_members_on_days_that_they_were_not_fitted_on(monkeypatch):
    fitted_lengths, first_origins = [], []
    fit_person, forecast_person = Arx.fit_person, Arx.forecast_person

    def spy_on_fit(model, windows, seed):
        fitted_lengths.append(len(windows.recording))
        return fit_person(model, windows, seed)

    def spy_on_forecast(model, fit, recording, origins, steps):
        first_origins.append(origins.min())
        return forecast_person(model, fit, recording, origins, steps)

    monkeypatch.setattr(Arx, "fit_person", spy_on_fit)
    monkeypatch.setattr(Arx, "forecast_person", spy_on_forecast)
    Ensemble(members=["persistence", "arx"]).fit([RECORDING])
    validation_fit_length, final_fit_length = fitted_lengths
    (first_origin,) = first_origins
    assert validation_fit_length <= first_origin < final_fit_length == len(RECORDING)


def test_with_only_personal_members_it_refuses_a_stranger():
    with pytest.raises(InputError, match="all personal, and were not fitted on 'new'"):
        Ensemble(members=["arx"]).fit([RECORDING]).forecast(person("new"), [100], [30])


@pytest.mark.parametrize("names", [["ensemble"], ["lstm"], ["arx", "arx"]])
def test_members_are_other_families(names):
    with pytest.raises((ValidationError, InputError), match=r"another family|unknown family"):
        Ensemble(members=names).fit([RECORDING])


def test_loading_says_which_package_a_member_lacks(tmp_path, monkeypatch):
    validation = validation_with(independent_errors(10, 10), ["arx", "kalman"])
    ensemble = Ensemble().fit_to_members(["arx", "kalman"], validation, models=[])
    ensemble.with_personal_files({"p1": "p1.npz"}).save(tmp_path / "ensemble.npz")
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.raises(NotInstalledError, match=r"ensemble model needs .* for numba\."):
        load(tmp_path / "ensemble.npz")


def test_a_model_stored_without_its_weights_solves_for_the_same_ones(members):
    ensemble = fit_ensemble(members, independent_errors(10, 20, 15))
    state = {key: array for key, array in ensemble.state.items() if not key.startswith("member_")}
    assert ensemble.with_state(state).weights("p1") == ensemble.weights("p1")


def test_a_personal_family_with_no_weight_needs_no_package(members, tmp_path, monkeypatch):
    (errors,) = independent_errors(10)
    families = ["arx", "kalman"]
    validation = validation_with([errors, 2 * errors], families)
    arx = members[FAMILIES.index("arx")]
    Ensemble().fit_to_members(families, validation, [arx]).save(tmp_path / "ensemble.npz")
    monkeypatch.setitem(sys.modules, "numba", None)
    assert load(tmp_path / "ensemble.npz").weights("p1") == {"arx": 1}


def test_one_forecast_imports_no_slow_library(members, tmp_path):
    families = [*FAMILIES, "lv"]
    validation = validation_with(independent_errors(10, 10, 10, 10), families)
    models = [*members, family("lv")().fit([RECORDING])]
    Ensemble().fit_to_members(families, validation, models).save(tmp_path / "ensemble.npz")
    modules = command(sys.executable, "-c", LIST_IMPORTS_OF_A_FORECAST, cwd=tmp_path).stdout.split()
    assert "glucast.models.families.lv" in modules
    assert not {"lightgbm", "joblib", "scipy.interpolate", "scipy.optimize"} & set(modules)

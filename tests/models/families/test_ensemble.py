import numpy as np
import pytest
from pydantic import ValidationError
from scipy.optimize import minimize

from glucast.errors import InputError
from glucast.models import family
from glucast.models.families.ensemble import Ensemble
from glucast.models.interface.forecasts import Forecasts
from glucast.windows import readings_ahead
from synthetic import QUICK, person

RECORDING = person(days=12)
ORIGINS = np.arange(len(RECORDING) - 6)
ACTUAL = readings_ahead(RECORDING, ORIGINS, np.array([6]))
NAMES = ["persistence", "arx", "gbm"]


@pytest.fixture(scope="module")
def members():
    return [family(name)(**QUICK.get(name, {})).fit([RECORDING]) for name in NAMES]


def unseen(errors):
    return [
        {
            name: Forecasts(RECORDING, ORIGINS, np.array([30]), ACTUAL - own[:, None])
            for name, own in zip(NAMES, errors, strict=True)
        }
    ]


def independent(*sizes):
    return np.random.default_rng(0).normal(0, sizes, (len(ORIGINS), 3)).T


def test_independent_errors_are_weighted_by_their_precision(members):
    ensemble = Ensemble(penalty=1e-6).blend(members, unseen(independent(10, 20, 20)))
    assert list(ensemble.weights().values()) == pytest.approx([4 / 6, 1 / 6, 1 / 6], abs=0.02)
    stranger = ensemble.weights("new")
    assert stranger == pytest.approx({"persistence": 0.8, "gbm": 0.2}, abs=0.02)


def test_the_weights_are_those_of_a_constrained_solver(members):
    first, second, _ = independent(10, 12, 1)
    errors = np.array([first, second, 2 * first])
    ours = Ensemble(penalty=1e-9).blend(members, unseen(errors)).weights()
    solved = minimize(
        lambda weights: np.mean((weights @ errors) ** 2),
        np.ones(3) / 3,
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
    )
    assert list(ours.values()) == pytest.approx(solved.x, abs=1e-3)
    assert ours["gbm"] == 0


def test_its_forecast_is_the_weighted_mean_of_its_members(members):
    ensemble = Ensemble().blend(members, unseen(independent(10, 20, 15)))
    parts = [model.forecast(RECORDING, [500, 900], [15, 60]) for model in members]
    expected = np.average(parts, axis=0, weights=list(ensemble.weights().values()))
    assert ensemble.forecast(RECORDING, [500, 900], [15, 60]) == pytest.approx(expected)


def test_a_days_validation_forecasts_use_weights_from_other_days():
    errors = independent(10, 10, 10)
    lucky = ORIGINS // 288 == 3
    errors[0] = np.where(lucky, 0, errors[0])
    (before,) = Ensemble().cross_validated(unseen(errors))
    errors[1] = np.where(lucky & (ORIGINS % 2 == 0), 90, errors[1])
    (after,) = Ensemble().cross_validated(unseen(errors))
    same = np.isclose(before.predicted_mgdl, after.predicted_mgdl)[:, 0]
    assert same[lucky & (ORIGINS % 2 == 1)].all()
    assert same[ORIGINS // 288 == 4].mean() < 0.01


def test_on_its_own_it_weighs_members_on_days_that_they_were_not_fitted_on(monkeypatch):
    arx, seen = family("arx"), []
    forecast = arx.forecast_person
    monkeypatch.setattr(arx, "forecast_person", lambda *a: seen.append(a[3]) or forecast(*a))
    fit = arx.fit_person
    monkeypatch.setattr(arx, "fit_person", lambda *a: seen.append(a[1]) or fit(*a))
    Ensemble(members=["persistence", "arx"]).fit([RECORDING])
    early, origins, final = seen
    assert len(early.recording) <= origins.min() < len(final.recording) == len(RECORDING)


def test_with_only_personal_members_it_refuses_a_stranger():
    with pytest.raises(InputError, match="all personal, and were not fitted on 'new'"):
        Ensemble(members=["arx"]).fit([RECORDING]).forecast(person("new"), [100], [30])


@pytest.mark.parametrize("members", [["ensemble"], ["lstm"], ["arx", "arx"]])
def test_members_are_other_families(members):
    with pytest.raises((ValidationError, InputError), match=r"another family|unknown family"):
        Ensemble(members=members).fit([RECORDING])

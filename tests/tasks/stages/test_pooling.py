"""The stages' work across people and families: the ensemble, held-out people and the best model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glucast.models import load
from glucast.models.checks import with_other_future
from glucast.models.families.arx import Arx
from glucast.tasks.cohort.reading import read_cohort
from glucast.tasks.families.testing import backtest_test_days, forecasts_file
from glucast.workspace import Workspace
from glucast.workspace.params import revise_params
from glucast.workspace.store import read_person, read_recording, subjects_in
from glucast.workspace.versioned_files import read_versioned_json
from synthetic import person, write_csv
from workspaces import family_metrics, run_stages, stage_output

PEOPLE = [person("a"), person("b", seed=1), person("c", step_min=15, seed=2)]
HORIZONS_MIN = [15, 30, 45, 60]
QUICK_SEARCH = ["search.trials=1", "models.gbm.trees=30"]
WITH_ENSEMBLE = ["families=[arx,gbm,ensemble]", *QUICK_SEARCH]
WITH_HELD_OUT_GROUPS = [*WITH_ENSEMBLE, "evaluation.held_out_groups=2"]


@pytest.fixture(scope="module")
def workspace(build_once):
    def train(folder):
        run_stages(folder, PEOPLE, *WITH_HELD_OUT_GROUPS)

    return Workspace(build_once("held-out-groups", train))


def predictions_by_model(path):
    table = pd.read_parquet(path)
    keys = ["subject", "origin", "horizon_min"]
    return table.pivot(index=keys, columns="model", values="predicted_mgdl")


def load_model(workspace, family, section, subject):
    folder = workspace.family(family).models
    return load(folder / read_versioned_json(folder / "index.json")[section][subject])


def test_the_ensemble_blends_the_very_models_that_were_scored(workspace):
    weights = load_model(workspace, "ensemble", "files", "a").weights()
    forecasts = predictions_by_model(workspace.forecasts)
    assert set(weights) == {"arx", "gbm"}
    np.testing.assert_allclose(forecasts["ensemble"], forecasts[list(weights)] @ pd.Series(weights))


@pytest.mark.parametrize("section", ["files", "held_out"])
def test_the_ensembles_scored_forecasts_are_those_of_its_saved_model(workspace, section):
    model = load_model(workspace, "ensemble", section, "a")
    forecasts = backtest_test_days(
        model, read_person(workspace, "a"), HORIZONS_MIN, probe=section == "files"
    )
    saved = dict(np.load(workspace.family("ensemble").forecasts / forecasts_file(section, "a")))
    assert saved.keys() == forecasts.arrays.keys()
    for name, array in forecasts.arrays.items():
        np.testing.assert_allclose(saved[name], array, atol=1e-9, err_msg=name)


def test_a_held_out_persons_model_learnt_from_the_others_alone(workspace, tmp_path):
    a, b, c = PEOPLE
    with_other_b = run_stages(tmp_path, [a, with_other_future(b, 300), c], *WITH_HELD_OUT_GROUPS)

    def forecast(workspace, family, held_out_subject):
        return load_model(workspace, family, "held_out", held_out_subject).forecast(b, [900], [30])

    for family in ("gbm", "ensemble"):
        assert forecast(workspace, family, "b") == forecast(with_other_b, family, "b")
        assert forecast(workspace, family, "a") != forecast(with_other_b, family, "a")


def test_the_cost_of_being_held_out_is_reported_for_pooled_families(workspace):
    metrics = family_metrics(workspace)
    assert set(pd.read_parquet(workspace.held_out)["model"]) == {"gbm", "ensemble"}
    assert "held_out_cost_pct" not in metrics["arx"]["h30"]
    gbm = metrics["gbm"]["h30"]
    cost = gbm["held_out_rmse_mgdl"] / gbm["rmse_mgdl"] - 1
    assert gbm["held_out_cost_pct"] == pytest.approx(100 * cost)


def test_a_held_out_person_is_forecast_as_a_stranger(workspace):
    b = read_person(workspace, "b")
    stranger = replace(b.recording, subject="new")
    model = load(workspace.family("gbm").models / "without-group-2.npz")
    np.testing.assert_array_equal(
        predictions_by_model(workspace.held_out).loc["b", "gbm"],
        model.forecast(stranger, b.test_origins, HORIZONS_MIN).ravel(),
    )


def test_every_model_is_compared_with_the_best_on_validation_days(workspace):
    choice = read_versioned_json(workspace.best)
    best, validation_rmse = choice["best"], choice["validation_rmse_mgdl"]
    metrics = {name: by_horizon["h60"] for name, by_horizon in family_metrics(workspace).items()}
    assert set(validation_rmse) == set(metrics)
    assert validation_rmse[best] == min(validation_rmse.values())
    for scores in metrics.values():
        gap_mgdl = scores["rmse_gap_mgdl"]
        assert gap_mgdl == pytest.approx(scores["rmse_mgdl"] - metrics[best]["rmse_mgdl"])
        assert scores["rmse_gap_low_mgdl"] <= gap_mgdl <= scores["rmse_gap_high_mgdl"]
    assert metrics["persistence"]["rmse_gap_low_mgdl"] > 0


def test_responses_to_insulin_and_meals_are_reported(workspace):
    metrics = family_metrics(workspace)
    arx, persistence = metrics["arx"]["h60"], metrics["persistence"]["h60"]
    assert arx["insulin_effect_mgdl"] < 0 < arx["carbs_effect_mgdl"]
    for name in ("insulin_raises_pct", "carbs_lower_pct", "carbs_effect_mgdl"):
        assert persistence[name] == 0


def test_the_ensemble_survives_a_member_that_fails_for_someone(tmp_path, monkeypatch):
    fit_person = Arx.fit_person

    def fail_for_b(model, windows, seed):
        if windows.recording.subject == "b":
            raise ZeroDivisionError
        return fit_person(model, windows, seed)

    monkeypatch.setattr(Arx, "fit_person", fail_for_b)
    workspace = run_stages(tmp_path, PEOPLE[:2], *WITH_ENSEMBLE)
    forecasts = predictions_by_model(workspace.forecasts).loc["b"]
    np.testing.assert_allclose(forecasts["ensemble"], forecasts["gbm"])
    assert "arx" not in read_versioned_json(workspace.best)["validation_rmse_mgdl"]


def test_one_person_cannot_be_held_out_and_loses_nothing_else(tmp_path):
    workspace = run_stages(tmp_path, PEOPLE[:1], *WITH_HELD_OUT_GROUPS)
    failures = read_versioned_json(workspace.failures)["failures"]
    assert {failure["stage"] for failure in failures} == {"hold out"}
    assert all("at least two people" in failure["reason"] for failure in failures)
    models = set(predictions_by_model(workspace.forecasts))
    assert models == {"arx", "gbm", "ensemble", "persistence"}


def test_a_test_period_that_is_also_in_anothers_record_is_not_learnt_from(tmp_path):
    test_start, end = 1037, 1728  # The test period of six days at 5 minutes.

    def run_with_a_as_the_start_of(b, folder):
        a = replace(b.head(end), subject="a")
        return run_stages(folder, [a, b], "families=[gbm]", *QUICK_SEARCH)

    b = person("b", days=20)
    raised_mgdl = b.glucose_mgdl.copy()
    raised_mgdl[test_start:end] += 30
    original = run_with_a_as_the_start_of(b, tmp_path / "original")
    raised = run_with_a_as_the_start_of(replace(b, glucose_mgdl=raised_mgdl), tmp_path / "raised")
    assert stage_output(original.family("gbm").models) == stage_output(raised.family("gbm").models)

    a_quality, b_quality = read_versioned_json(original.ingest_report)["quality"]
    assert f"readings of a's test period, left out: {end - test_start}" in b_quality["warnings"]
    assert not any("left out" in warning for warning in a_quality["warnings"])


def test_equal_records_lose_nothing_and_those_left_too_short_say_why(tmp_path, tmp_path_factory):
    params, _ = revise_params(tmp_path / "params.yaml", [])
    b = person("b", days=10)
    write_csv(tmp_path, b)
    write_csv(tmp_path, replace(b, subject="c"))
    recordings = tmp_path_factory.mktemp("recordings")
    assert read_cohort(tmp_path, params, recordings).people == ["b", "c"]
    assert all(read_recording(recordings, subject).measured.all() for subject in ("b", "c"))

    write_csv(tmp_path, replace(b.head(1728), subject="a"))
    recordings = tmp_path_factory.mktemp("recordings")
    reason = (
        "readings of a's test period, left out: 691; "
        "the validation period has 0.0 h of readings, and needs 3 h"
    )
    assert read_cohort(tmp_path, params, recordings).skipped == {"b": reason, "c": reason}
    assert subjects_in(recordings) == ["a"]

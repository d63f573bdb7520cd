"""What the searches and models may learn from, and how they fail, without DVC or Prefect."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glucast.models import FAMILIES, load
from glucast.models.checks import with_other_future
from glucast.models.families.arx import Arx
from glucast.workspace.store import read_person, write_windows
from glucast.workspace.versioned_files import read_versioned_json
from synthetic import person, with_gaps
from workspaces import (
    ALL_POLICIES,
    TINY_MODELS,
    change_params,
    family_metrics,
    rerun,
    run_stages,
    stage_output,
)

ONLY_ARX = "families=[arx]"
ONE_TRIAL = "search.trials=1"
VALIDATION_START, TEST_START = 778, 1037  # The slots, in six days at 5 min.


def arx_trials(workspace):
    """The trials of the first person's search."""
    return read_versioned_json(workspace.searches / "arx/studies.json")["studies"][0]["trials"]


@pytest.fixture
def arx_workspace(tmp_path):
    return run_stages(tmp_path, [person()], ONLY_ARX, ONE_TRIAL)


def test_no_search_or_model_depends_on_the_test_period(tmp_path):
    test_start = 519  # In three days at 5 min.
    recording = with_gaps(person(days=3), (200, 9), (test_start - 2, 3))
    other_recording = with_other_future(recording, test_start - 1)
    changes = [ALL_POLICIES, "search.trials=2", *TINY_MODELS]
    first = run_stages(tmp_path / "first", [recording], *changes)
    second = run_stages(tmp_path / "second", [other_recording], *changes)

    assert read_person(first, "p1").split.test_start == test_start
    for name in FAMILIES:
        assert len(stage_output(first.family(name).search)) == 2
        assert len(stage_output(first.family(name).models)) == (3 if name == "ensemble" else 2)
        assert stage_output(first.family(name).search) == stage_output(second.family(name).search)
        assert stage_output(first.family(name).models) == stage_output(second.family(name).models)
    assert len(stage_output(first.policies)) == 3
    assert stage_output(first.policies) == stage_output(second.policies)
    assert first.best.read_text() == second.best.read_text()
    assert first.metrics.read_text() != second.metrics.read_text()


def test_trials_are_fitted_before_the_validation_period_and_scored_within_it(tmp_path, monkeypatch):
    fitted_recordings, forecast_origins = [], []
    fit_person, forecast_person = Arx.fit_person, Arx.forecast_person

    def recording_fit(self, windows, seed):
        fitted_recordings.append(windows.recording)
        return fit_person(self, windows, seed)

    def recording_forecast(self, state, recording, origins, steps):
        forecast_origins.append(origins)
        return forecast_person(self, state, recording, origins, steps)

    monkeypatch.setattr(Arx, "fit_person", recording_fit)
    monkeypatch.setattr(Arx, "forecast_person", recording_forecast)
    recording = with_gaps(person(), (400, 9), (VALIDATION_START - 1, 2))
    run_stages(tmp_path / "first", [recording], ONLY_ARX, ONE_TRIAL)
    validation_origins, *test_origins = forecast_origins
    assert 0 <= validation_origins.min() - VALIDATION_START < 3
    assert validation_origins.max() < TEST_START == np.concatenate(test_origins).min()

    other_recording = with_other_future(recording, VALIDATION_START - 1)
    run_stages(tmp_path / "second", [other_recording], ONLY_ARX, ONE_TRIAL)
    first_trial, first_final, second_trial, _ = fitted_recordings
    assert (len(first_trial), len(first_final)) == (VALIDATION_START, TEST_START)
    np.testing.assert_array_equal(first_trial.glucose_mgdl, second_trial.glucose_mgdl)


def test_later_stages_use_the_stored_windows(arx_workspace):
    stored_person, original_trials = read_person(arx_workspace, "p1"), arx_trials(arx_workspace)
    fewer_windows = replace(stored_person.final, origins=stored_person.final.origins[:200])
    fewer_origins = stored_person.validation_origins[:9]
    write_windows(
        arx_workspace.windows,
        replace(stored_person, final=fewer_windows, validation_origins=fewer_origins),
    )
    rerun(arx_workspace, "search@arx", "train@arx")
    assert arx_trials(arx_workspace) != original_trials
    np.testing.assert_allclose(
        load(arx_workspace.models / "arx/p1.npz").forecast(person(), [1500], [30]),
        Arx().fit([fewer_windows]).forecast(person(), [1500], [30]),
    )


def test_a_search_spends_its_budget_by_its_seed_and_the_best_trial_is_trained(arx_workspace):
    def search_with_seed(seed):
        change_params(arx_workspace, "search.trials=7", f"seed={seed}")
        rerun(arx_workspace, "search@arx")
        return arx_trials(arx_workspace)

    other_seeds_trials = search_with_seed(1)
    trials = search_with_seed(0)
    assert len(trials) == 7
    assert search_with_seed(0) == trials != other_seeds_trials

    rerun(arx_workspace, "train@arx")
    best_trial = min(trials, key=lambda trial: trial["rmse_mgdl"])
    assert load(arx_workspace.models / "arx/p1.npz").model_dump() == best_trial["settings"]


def test_a_search_stops_at_the_target(tmp_path):
    workspace = run_stages(tmp_path, [person(days=3)], ONLY_ARX, "search.target_rmse_mgdl=500")
    assert len(arx_trials(workspace)) == 1


def test_a_diverging_trial_is_recorded_and_the_study_goes_on(tmp_path, monkeypatch):
    forecast_person = Arx.forecast_person

    def diverge_with_default_penalty(self, *arguments):
        forecasts = forecast_person(self, *arguments)
        return forecasts * np.inf if self.penalty == Arx().penalty else forecasts

    monkeypatch.setattr(Arx, "forecast_person", diverge_with_default_penalty)
    workspace = run_stages(tmp_path, [person(days=3)], ONLY_ARX)
    trials = arx_trials(workspace)
    assert [trial["rmse_mgdl"] is None for trial in trials] == [True, False, False]
    assert "diverged" in trials[0]["failure"]
    assert "arx" in family_metrics(workspace)


def is_fit_for_bob(windows, seed):
    return windows.recording.subject == "bob"


def is_test_forecast_for_bob(state, recording, origins, steps):
    return recording.subject == "bob" and len(recording) > TEST_START


@pytest.mark.parametrize(
    ("method_name", "should_fail", "failed_stage"),
    [
        ("fit_person", is_fit_for_bob, "train"),
        ("forecast_person", is_test_forecast_for_bob, "forecast"),
    ],
)
def test_one_failure_loses_no_other_result(
    tmp_path, monkeypatch, method_name, should_fail, failed_stage
):
    method = getattr(Arx, method_name)

    def failing_method(self, *arguments):
        if should_fail(*arguments):
            raise np.linalg.LinAlgError("singular")
        return method(self, *arguments)

    monkeypatch.setattr(Arx, method_name, failing_method)
    people = [person("ann"), person("bob", seed=1)]
    workspace = run_stages(tmp_path, people, "families=[arx,persistence]", ONE_TRIAL)

    (failure,) = read_versioned_json(workspace.failures)["failures"]
    assert (failure["model"], failure["subject"], failure["stage"]) == ("arx", "bob", failed_stage)
    assert "singular" in failure["reason"]
    metrics = family_metrics(workspace)
    assert metrics["arx"]["h30"]["people"] == 1
    assert metrics["persistence"]["h30"]["people"] == 2
    scores = pd.read_parquet(workspace.scores).query("subject == 'ann' and horizon_min == 30")
    rmse_mgdl = scores.set_index("model")["rmse_mgdl"]
    ratio = rmse_mgdl["arx"] / rmse_mgdl["persistence"]
    assert metrics["arx"]["h30"]["rmse_ratio"] == pytest.approx(ratio)

"""The stages' work across people and families: the blend, held-out people and the winner."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glucast.models import family, load
from glucast.models.checks import with_other_future
from glucast.tasks.cohort.reading import read_cohort
from glucast.tasks.families.testing import backtest_test_days, forecasts_file
from glucast.workspace.params import revise_params
from glucast.workspace.store import read_person, read_record, read_recording, subjects_in
from synthetic import person, write_csv
from workspaces import family_metrics, learnt, run_stages

PEOPLE = [person("a"), person("b", seed=1), person("c", step_min=15, seed=2)]
SETTINGS = ["families=[arx,gbm,ensemble]", "search.trials=1", "evaluation.held_out_groups=2"]
ONLY_GBM = ["families=[gbm]", "search.trials=1"]


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    return run_stages(tmp_path_factory.mktemp("pooled"), PEOPLE, *SETTINGS)


def by_model(path, column="predicted_mgdl"):
    table = pd.read_parquet(path)
    return table.pivot(index=["subject", "origin", "horizon_min"], columns="model", values=column)


def test_the_ensemble_blends_the_very_models_that_were_scored(workspace):
    weights = load(workspace.family("ensemble").models / "pooled.npz").weights()
    forecasts = by_model(workspace.forecasts)
    assert set(weights) == {"arx", "gbm"}
    np.testing.assert_allclose(forecasts["ensemble"], forecasts[list(weights)] @ pd.Series(weights))


@pytest.mark.parametrize("use", ["files", "held_out"])
def test_the_ensembles_scored_forecasts_are_those_of_its_saved_model(workspace, use):
    folders, own = workspace.family("ensemble"), read_person(workspace, "a")
    model = load(folders.models / read_record(folders.models / "index.json")[use]["a"])
    made = backtest_test_days(model, own, [15, 30, 45, 60], probe=use == "files").arrays
    scored = dict(np.load(folders.forecasts / forecasts_file(use, "a")))
    assert scored.keys() == made.keys()
    for name in made:
        np.testing.assert_allclose(scored[name], made[name], atol=1e-9, err_msg=name)


def test_a_held_out_persons_model_learnt_from_the_others_alone(workspace, tmp_path):
    people = [PEOPLE[0], with_other_future(PEOPLE[1], 300), PEOPLE[2]]
    other = run_stages(tmp_path, people, *SETTINGS)
    for name in ("gbm", "ensemble"):
        files = read_record(workspace.family(name).models / "index.json")["held_out"]
        for subject, same in (("a", False), ("b", True)):
            ours, theirs = (
                load(w.family(name).models / files[subject]).forecast(PEOPLE[1], [900], [30])
                for w in (workspace, other)
            )
            assert (ours == theirs) == same


def test_the_cost_of_being_held_out_is_reported_for_pooled_families(workspace):
    metrics = family_metrics(workspace)
    table = pd.read_parquet(workspace.held_out)
    assert set(table["model"]) == {"gbm", "ensemble"}
    assert "held_out_cost_pct" not in metrics["arx"]["h30"]
    figures, stored = metrics["gbm"]["h30"], read_person(workspace, "b")
    cost = figures["held_out_rmse_mgdl"] / figures["rmse_mgdl"] - 1
    assert figures["held_out_cost_pct"] == pytest.approx(100 * cost)
    stranger = replace(stored.recording, subject="new")
    model = load(workspace.family("gbm").models / "without-group-2.npz")
    np.testing.assert_array_equal(
        by_model(workspace.held_out).loc["b", "gbm"],
        model.forecast(stranger, stored.test_origins, [15, 30, 45, 60]).ravel(),
    )


def test_every_model_is_compared_with_the_best_on_validation_days(workspace):
    choice, metrics = read_record(workspace.best), family_metrics(workspace)
    errors = choice["validation_rmse_mgdl"]
    assert set(errors) == set(metrics)
    assert errors[choice["best"]] == min(errors.values())
    for by_horizon in metrics.values():
        own = by_horizon["h60"]
        gap = own["rmse_mgdl"] - metrics[choice["best"]]["h60"]["rmse_mgdl"]
        assert own["rmse_gap_low_mgdl"] <= own["rmse_gap_mgdl"] <= own["rmse_gap_high_mgdl"]
        assert own["rmse_gap_mgdl"] == pytest.approx(gap)
    assert metrics["persistence"]["h60"]["rmse_gap_low_mgdl"] > 0


def test_responses_to_insulin_and_meals_are_reported(workspace):
    metrics = family_metrics(workspace)
    arx, held = metrics["arx"]["h60"], metrics["persistence"]["h60"]
    assert arx["insulin_effect_mgdl"] < 0 < arx["carbs_effect_mgdl"]
    assert held["insulin_raises_pct"] == held["carbs_lower_pct"] == held["carbs_effect_mgdl"] == 0


def test_the_ensemble_survives_a_member_that_fails_for_someone(tmp_path, monkeypatch):
    arx = family("arx")
    fit = arx.fit_person
    monkeypatch.setattr(
        arx, "fit_person", lambda *a: fit(*a) if a[1].recording.subject == "a" else 1 / 0
    )
    workspace = run_stages(tmp_path, PEOPLE[:2], *SETTINGS[:2])
    forecasts = by_model(workspace.forecasts).loc["b"]
    np.testing.assert_allclose(forecasts["ensemble"], forecasts["gbm"])
    assert "arx" not in read_record(workspace.best)["validation_rmse_mgdl"]


def test_one_person_cannot_be_held_out_and_loses_nothing_else(tmp_path):
    workspace = run_stages(tmp_path, PEOPLE[:1], *SETTINGS)
    failures = read_record(workspace.failures)["failures"]
    assert {(f["stage"], "at least two people" in f["reason"]) for f in failures} == {
        ("hold out", True)
    }
    assert set(by_model(workspace.forecasts)) == {"arx", "gbm", "ensemble", "persistence"}


def test_a_test_period_that_is_also_in_anothers_record_is_not_learnt_from(tmp_path):
    test_start, end = 1037, 1728  # Of six days at 5 min.
    first = person("b", days=20)
    second = replace(first, glucose_mgdl=first.glucose_mgdl.copy())
    second.glucose_mgdl[test_start:end] += 30
    one, other = (
        run_stages(tmp_path / str(number), [replace(b.head(end), subject="a"), b], *ONLY_GBM)
        for number, b in enumerate([first, second])
    )
    assert learnt(one.family("gbm").models) == learnt(other.family("gbm").models)
    a, b = read_record(one.ingest_report)["quality"]
    assert f"readings of a's test period, left out: {end - test_start}" in b["warnings"]
    assert not any("left out" in warning for warning in a["warnings"])


def test_equal_records_lose_nothing_and_those_left_too_short_say_why(tmp_path, tmp_path_factory):
    whole, params = person("b", days=10), revise_params(tmp_path / "params.yaml", [])[0]
    for recording in (whole, replace(whole, subject="c")):
        write_csv(tmp_path, recording)
    first, second = (tmp_path_factory.mktemp("recordings") for _ in range(2))
    assert read_cohort(tmp_path, params, first).people == ["b", "c"]
    assert all(read_recording(first, subject).measured.all() for subject in "bc")
    write_csv(tmp_path, replace(whole.head(1728), subject="a"))
    reason = (
        "readings of a's test period, left out: 691; "
        "the validation period has 0.0 h of readings, and needs 3 h"
    )
    assert read_cohort(tmp_path, params, second).skipped == {"b": reason, "c": reason}
    assert subjects_in(second) == ["a"]

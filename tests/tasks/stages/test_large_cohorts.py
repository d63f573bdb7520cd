"""A cohort with more people than the panel, and than may be in memory."""

import shutil
import weakref

import numpy as np
import pandas as pd
import pytest

from glucast.errors import InputError
from glucast.models import load
from glucast.recording import Recording
from glucast.tasks.champion.challenger import challenger
from glucast.tasks.cohort import panel
from glucast.workspace import PERSONAL, store
from glucast.workspace.params import load_params
from glucast.workspace.store import read_record, read_validations, write_record
from synthetic import person
from workspaces import run_stages

PEOPLE = [person(f"p{seed}", days=3, seed=seed) for seed in range(9)]
SUBJECTS = [own.subject for own in PEOPLE]
FAMILIES = ["arx", "gbm", "ensemble"]


@pytest.fixture(scope="module")
def people_in_memory():
    """How many had a recording there, each time that one was made."""
    made, alive, counts = Recording.__post_init__, weakref.WeakSet(), []

    def count(recording):
        made(recording)
        alive.add(recording)
        counts.append(len({own.subject for own in alive}))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Recording, "__post_init__", count)
        yield counts


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, people_in_memory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(panel, "MOST_PEOPLE", 2)
        patch.setattr(store, "GROUP_ROWS", 1000)
        changes = [f"families={FAMILIES}", "search.trials=1", "alarms.policies=[risk]"]
        yield run_stages(tmp_path_factory.mktemp("large"), PEOPLE, *changes)


def test_no_stage_holds_more_people_than_the_panel_and_a_few(workspace, people_in_memory):
    assert 2 <= max(people_in_memory) <= 5


def test_everyone_is_validated_though_only_the_panel_judges_the_trials(workspace):
    judges, errors = panel.panel_of(SUBJECTS, 0), {}
    for subject in SUBJECTS:
        own = read_validations(workspace, FAMILIES, subject)
        assert list(own) == FAMILIES
        members = np.array([own[name].predicted_mgdl for name in ("arx", "gbm")])
        assert (np.abs(members - own["ensemble"].predicted_mgdl) <= np.ptp(members, 0) + 1e-9).all()
        errors[subject] = np.sqrt(np.nanmean(own["gbm"].errors_mgdl ** 2, axis=0)).mean()
    (study,) = read_record(workspace.family("gbm").search / "studies.json")["studies"]
    assert study["best"]["rmse_mgdl"] == pytest.approx(np.mean([errors[own] for own in judges]))
    overall = read_record(workspace.best)["validation_rmse_mgdl"]["gbm"]
    assert overall == pytest.approx(np.mean(list(errors.values())))


def test_tables_that_are_written_in_parts_are_whole_and_in_order(workspace):
    table = store.read_table(workspace.forecasts)
    groups = table.groupby(["model", "subject"], sort=False).size()
    assert list(groups.index) == [(m, s) for m in (*FAMILIES, "persistence") for s in SUBJECTS]
    assert groups.nunique() == 1
    assert set(pd.read_parquet(workspace.alarms)["subject"]) == set(SUBJECTS)


def test_an_ensemble_opens_only_the_members_of_whom_it_is_asked_about(workspace, tmp_path):
    folder = shutil.copytree(workspace.family("ensemble").models, tmp_path / "models")
    expected = load(folder / "pooled.npz").forecast(PEOPLE[0], [500], [30])
    (folder / PERSONAL / "p1.npz").unlink()
    ensemble = load(folder / "pooled.npz")
    assert ensemble.forecast(PEOPLE[0], [500], [30]) == expected
    with pytest.raises(InputError, match=r"p1\.npz: cannot be read"):
        ensemble.forecast(PEOPLE[1], [500], [30])


def test_an_ensemble_that_is_saved_elsewhere_takes_its_members_along(workspace, tmp_path):
    ensemble = load(workspace.family("ensemble").models / "pooled.npz")
    ensemble.save(tmp_path / "alone.npz")
    alone = load(tmp_path / "alone.npz")
    for own in PEOPLE:
        assert set(alone.weights(own.subject)) == {"arx", "gbm"}
        assert alone.forecast(own, [500], [30]) == ensemble.forecast(own, [500], [30])


def test_a_champion_that_has_lost_someones_members_is_damaged(workspace):
    best = workspace.best.read_bytes()
    write_record(workspace.best, validation_rmse_mgdl={"ensemble": 1})
    with challenger(workspace, load_params(workspace.params)) as bundle:
        workspace.best.write_bytes(best)
        bundle.verify()
        assert set(bundle.forecaster("p3").weights("p3")) == {"arx", "gbm"}
        (bundle.folder / PERSONAL / "p3.npz").unlink()
        with pytest.raises(InputError, match="missing or damaged"):
            bundle.verify()

"""The stages on a cohort that has more people than the panel, and than may be in memory."""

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
from glucast.workspace import PERSONAL, versioned_files
from glucast.workspace.params import load_params
from glucast.workspace.store import read_validations
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json
from synthetic import person
from workspaces import run_stages

PEOPLE = [person(f"p{seed}", days=3, seed=seed) for seed in range(9)]
SUBJECTS = [recording.subject for recording in PEOPLE]
FAMILIES = ["arx", "gbm", "ensemble"]


@pytest.fixture(scope="module")
def people_in_memory():
    """A list that gains, whenever a recording is made, the number of people who then have one."""
    post_init = Recording.__post_init__
    recordings = weakref.WeakSet()
    counts = []

    def count_people(new_recording):
        post_init(new_recording)
        recordings.add(new_recording)
        counts.append(len({recording.subject for recording in recordings}))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Recording, "__post_init__", count_people)
        yield counts


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, people_in_memory):
    """A finished run with a panel of two, whose tables were written in many parts."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(panel, "MAX_PANEL_PEOPLE", 2)
        patch.setattr(versioned_files, "ROWS_PER_GROUP", 1000)
        settings = ["search.trials=1", "models.gbm.trees=50", "alarms.policies=[risk]"]
        yield run_stages(
            tmp_path_factory.mktemp("large"), PEOPLE, f"families={FAMILIES}", *settings
        )


def test_no_stage_holds_more_people_than_the_panel_and_a_few(workspace, people_in_memory):
    assert 2 <= max(people_in_memory) <= 5


def test_everyone_has_validation_forecasts_which_the_ensemble_blends(workspace):
    for subject in SUBJECTS:
        forecasts = read_validations(workspace, FAMILIES, subject)
        assert list(forecasts) == FAMILIES
        arx, gbm, ensemble = (forecasts[name].predicted_mgdl for name in FAMILIES)
        assert (np.minimum(arx, gbm) - 1e-9 <= ensemble).all()
        assert (ensemble <= np.maximum(arx, gbm) + 1e-9).all()


def test_the_panel_scores_the_trials_and_everyone_scores_the_family(workspace):
    def mean_rmse_mgdl(subjects):
        people = [read_validations(workspace, ["gbm"], subject)["gbm"] for subject in subjects]
        return np.mean([np.sqrt(np.nanmean(gbm.errors_mgdl**2, axis=0)) for gbm in people])

    (study,) = read_versioned_json(workspace.family("gbm").search / "studies.json")["studies"]
    assert study["best"]["rmse_mgdl"] == pytest.approx(mean_rmse_mgdl(panel.panel_of(SUBJECTS, 0)))
    family_rmse_mgdl = read_versioned_json(workspace.best)["validation_rmse_mgdl"]["gbm"]
    assert family_rmse_mgdl == pytest.approx(mean_rmse_mgdl(SUBJECTS))


def test_tables_that_are_written_in_parts_are_whole_and_in_order(workspace):
    table = versioned_files.read_table(workspace.forecasts)
    row_counts = table.groupby(["model", "subject"], sort=False).size()
    models = [*FAMILIES, "persistence"]
    assert list(row_counts.index) == [(model, subject) for model in models for subject in SUBJECTS]
    assert row_counts.nunique() == 1
    assert set(pd.read_parquet(workspace.alarms)["subject"]) == set(SUBJECTS)


def test_an_ensemble_opens_only_the_file_of_the_person_it_forecasts_for(workspace, tmp_path):
    folder = shutil.copytree(workspace.family("ensemble").models, tmp_path / "models")
    expected = load(folder / "pooled.npz").forecast(PEOPLE[0], [500], [30])
    (folder / PERSONAL / "p1.npz").unlink()
    ensemble = load(folder / "pooled.npz")
    assert ensemble.forecast(PEOPLE[0], [500], [30]) == expected
    with pytest.raises(InputError, match=r"p1\.npz: cannot be read"):
        ensemble.forecast(PEOPLE[1], [500], [30])


def test_an_ensemble_that_is_saved_elsewhere_takes_its_members_along(workspace, tmp_path):
    original = load(workspace.family("ensemble").models / "pooled.npz")
    original.save(tmp_path / "copy.npz")
    copy = load(tmp_path / "copy.npz")
    for recording in PEOPLE:
        assert set(copy.weights(recording.subject)) == {"arx", "gbm"}
        assert copy.forecast(recording, [500], [30]) == original.forecast(recording, [500], [30])


def test_a_champion_that_has_lost_someones_members_is_damaged(workspace):
    original_choice = workspace.best.read_bytes()
    write_versioned_json(
        workspace.best, validation_rmse_mgdl={"ensemble": 1}
    )  # Make the ensemble win.
    with challenger(workspace, load_params(workspace.params)) as bundle:
        workspace.best.write_bytes(original_choice)
        bundle.verify()
        assert set(bundle.forecaster("p3").weights("p3")) == {"arx", "gbm"}
        (bundle.folder / PERSONAL / "p3.npz").unlink()
        with pytest.raises(InputError, match="missing or damaged"):
            bundle.verify()

"""A month of nightly retraining, with an export of 14 days now and then."""

from dataclasses import replace

import numpy as np
import pytest

from glucast.flows.launch.retrain import retrain, roll_back
from glucast.inference.forecasting import forecast
from glucast.observer import Observer
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion
from glucast.workspace.store import read_recording, subjects_in
from synthetic import person, write_csv
from workspaces import assert_dvc_is_clean, contents, glucast, mlflow_runs, set_options

SLOTS_PER_DAY = 96  # A 15-minute sensor, for speed.
EXPORT_DAYS = 14
NIGHTS = 30


def whole_history(subject, seed):
    """All of a person's days. The first ten are noise, so a model of later ones is better."""
    recording = person(subject, days=EXPORT_DAYS + NIGHTS, step_min=15, seed=seed)
    glucose_mgdl = (recording.glucose_mgdl - 30).clip(40).round(1)
    noisy_slots = 10 * SLOTS_PER_DAY
    glucose_mgdl[:noisy_slots] = np.random.default_rng(seed).normal(150, 15, noisy_slots).round(1)
    return replace(recording, glucose_mgdl=glucose_mgdl)


HISTORIES = {name: whole_history(name, seed) for seed, name in enumerate(["ann", "bob", "cyd"])}


def export_on(night, folder, *names):
    """Write each person's last 14 days, over their earlier export."""
    first_slot, end_slot = night * SLOTS_PER_DAY, (night + EXPORT_DAYS) * SLOTS_PER_DAY
    for name in names:
        write_csv(folder, HISTORIES[name].head(end_slot).since(first_slot))


def stored_days(workspace):
    """How many days of readings the workspace has for each person."""
    return {
        subject: read_recording(workspace.recordings, subject).measured.sum() / SLOTS_PER_DAY
        for subject in subjects_in(workspace.recordings)
    }


@pytest.mark.slow
def test_a_cohort_grows_through_a_failed_night_a_promotion_and_a_rollback(tmp_path, team_server):
    inbox, workspace = tmp_path / "inbox", Workspace(tmp_path / "study")
    export_on(0, inbox, "ann", "bob")
    options = set_options("families=[arx]", "alarms.policies=[]", "search.trials=1", "workers=1")
    glucast("run", inbox, "--workdir=study", *options, cwd=tmp_path, env=team_server)
    first_champion = champion(workspace).card.id

    def nightly_retraining(exit_code=0):
        return glucast("retrain", cwd=workspace.root, env=team_server, exit_code=exit_code).stdout

    for night in range(1, NIGHTS + 1):
        if night == 9:  # The download broke off.
            (inbox / "ann.csv").write_text("time,glucose_mgdl\n2024-03-10T00:00,<html>\n")
            before = contents(workspace.data)
            nightly_retraining(exit_code=2)
            assert contents(workspace.data) == before
        elif night == 10:
            export_on(night, inbox, "ann", "bob")
            assert nightly_retraining().startswith("Promoted arx")
            assert stored_days(workspace) == {"ann": 24, "bob": 24}
        elif night == 15:
            roll_back(workspace)
        elif night == 24:
            assert champion(workspace).card.id == first_champion
            export_on(night, inbox, "ann", "cyd")
            assert nightly_retraining().startswith("Promoted arx")
        else:
            assert retrain(workspace, None, Observer()).startswith("No new data")

    assert stored_days(workspace) == {"ann": 38, "bob": 24, "cyd": 14}
    assert set(champion(workspace).card.files) == {"ann", "bob", "cyd"}
    assert forecast(inbox / "ann.csv", workspace.root)[0].title == champion(workspace).card.title
    assert len(mlflow_runs(workspace, "pipeline")) == 3
    assert not workspace.replaced.exists()
    assert_dvc_is_clean(workspace.root)

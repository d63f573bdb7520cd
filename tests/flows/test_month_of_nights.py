"""A month of nightly retraining, with an export of 14 days now and then."""

from dataclasses import replace

import numpy as np

from glucast.flows.launch.retrain import retrain, roll_back
from glucast.inference.forecasting import forecast
from glucast.observer import Observer
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion
from glucast.workspace.store import read_recording, subjects_in
from synthetic import person, write_csv
from workspaces import assert_dvc_is_clean, command, contents, mlflow_runs

DAY = 96  # A 15-minute sensor, for speed.
START = 14


def life(subject, seed):
    """The first sensors were noisy, so a model that has seen the later days is better."""
    recording = person(subject, days=START + 30, step_min=15, seed=seed)
    glucose = (recording.glucose_mgdl - 30).clip(40).round(1)
    glucose[: 10 * DAY] = np.random.default_rng(seed).normal(150, 15, 10 * DAY).round(1)
    return replace(recording, glucose_mgdl=glucose)


PEOPLE = {"ann": life("ann", 0), "bob": life("bob", 1), "cyd": life("cyd", 2)}


def drop_in(folder, night, *names):
    """Each person's last 14 days, over their earlier export."""
    for name in names:
        write_csv(folder, PEOPLE[name].head((START + night) * DAY).since(night * DAY))


def days_known(workspace):
    subjects = subjects_in(workspace.recordings)
    return {s: read_recording(workspace.recordings, s).measured.sum() / DAY for s in subjects}


def test_a_cohort_grows_through_a_failed_night_a_promotion_and_a_rollback(tmp_path, team_server):
    def glucast(*arguments, exit_code=0):
        arguments = "glucast", *arguments, "--workdir", workspace.root
        return command(*arguments, cwd=tmp_path, env=team_server, exit_code=exit_code).stdout

    inbox, workspace = tmp_path / "inbox", Workspace(tmp_path / "study")
    drop_in(inbox, 0, "ann", "bob")
    changes = ["families=[arx]", "alarms.policies=[]", "search.trials=1", "workers=1"]
    glucast("run", inbox, *(f"--set={change}" for change in changes))
    first = champion(workspace).card.id

    for night in range(1, 31):
        if night == 9:  # The download broke off.
            (inbox / "ann.csv").write_text("time,glucose_mgdl\n2024-03-10T00:00,<html>\n")
            before = contents(workspace.data)
            glucast("retrain", exit_code=2)
            assert contents(workspace.data) == before
        elif night == 10:
            drop_in(inbox, night, "ann", "bob")
            assert glucast("retrain").startswith("Promoted arx")
            assert days_known(workspace) == {"ann": 24, "bob": 24}
        elif night == 15:
            roll_back(workspace)
        elif night == 24:
            assert champion(workspace).card.id == first
            drop_in(inbox, night, "ann", "cyd")
            assert glucast("retrain").startswith("Promoted arx")
        else:
            assert retrain(workspace, None, Observer()).startswith("No new data")

    assert days_known(workspace) == {"ann": 38, "bob": 24, "cyd": 14}
    assert set(champion(workspace).card.files) == {"ann", "bob", "cyd"}
    assert forecast(inbox / "ann.csv", workspace.root)[0].title == champion(workspace).card.title
    assert len(mlflow_runs(workspace, "pipeline")) == 3
    assert not workspace.replaced.exists()
    assert_dvc_is_clean(workspace.root)

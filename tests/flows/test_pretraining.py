"""`glucast pretrain`, and a workspace that uses the weights that it makes."""

import json

import numpy as np
import pandas as pd
import pytest

from glucast.flows.forecasting import forecast
from glucast.models import load
from glucast.models.policies.risk import Risk
from glucast.workspace import Workspace
from synthetic import person, write_csv
from workspaces import (
    assert_dvc_is_clean,
    contents,
    glucast,
    mlflow_runs,
    rerun,
    run_stages,
    set_options,
)

SMALL_NETWORKS = [
    "pretraining.trials=2",
    "pretraining.recipe.width=16",
    "pretraining.recipe.waves=8",
    "pretraining.recipe.steps=150",
    "pretraining.recipe.episodes=20",
    "pretraining.risk.width=16",
    "pretraining.risk.steps=150",
]
PEOPLE = [person("ann"), person("bob", seed=1), person("cy", step_min=15, seed=2)]
LEFT_OUT = person("Subject 12", seed=3)
"""A person whom the default settings keep out of pre-training."""


@pytest.fixture(scope="module")
def pretraining(tmp_path_factory, team_server):
    """The workspace of a pre-training on the studies `a` and `b`, which lie beside it."""
    folder = tmp_path_factory.mktemp("pretrain")
    for study, recording in zip("aabb", [*PEOPLE, LEFT_OUT], strict=True):
        write_csv(folder / study, recording)
    options = set_options("workers=1", *SMALL_NETWORKS)
    result = glucast("pretrain", "a", "b", *options, cwd=folder, env=team_server)
    assert "Trained on 3 people" in result.stdout
    return Workspace(folder / "pretraining")


def test_pretraining_is_versioned_logged_and_repeatable(pretraining):
    assert_dvc_is_clean(pretraining.root)
    (run,) = mlflow_runs(pretraining, "pretraining")
    held_out = json.loads(pretraining.metrics.read_text())["held_out"]
    assert run.data.metrics["held_out_rmse_ratio/h60"] == held_out["h60"]["rmse_ratio"] < 0.9
    assert run.data.metrics["trials"] == 2
    assert run.data.metrics["nights/nights"] == 5
    before = contents(pretraining.results)
    rerun(pretraining, "pretrain_search", "pretrain_train", "pretrain_risk")
    assert contents(pretraining.results) == before
    model = load(pretraining.pretrained)
    assert all(model.was_pretrained_on(recording) for recording in PEOPLE)
    assert not model.was_pretrained_on(LEFT_OUT)


def test_a_workspace_takes_a_users_weights_and_says_whom_they_know(pretraining, tmp_path):
    changes = [
        f"models.pretrained.weights={pretraining.pretrained}",
        f"alarms.weights={pretraining.pretrained_risk}",
        "alarms.policies=[risk]",
        "evaluation.held_out_groups=2",
    ]
    study = run_stages(tmp_path, [PEOPLE[0], LEFT_OUT], "families=[pretrained]", *changes)
    assert json.loads(study.best.read_text())["pretrained_on"] == ["ann"]
    assert set(pd.read_parquet(study.held_out)["subject"]) == {LEFT_OUT.subject}
    assert Risk.load(study.policy("risk")).state["first.bias"].shape == (16,)
    stranger = person("new", days=1)
    (latest,) = forecast(write_csv(tmp_path / "new", stranger), study.root)
    expected = load(pretraining.pretrained).forecast(stranger, [287], [15, 30, 45, 60, 90, 120])[0]
    np.testing.assert_allclose(latest.table["predicted_mgdl"], expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pretrain", "b", "--workdir=new", "--set=workers=1"], "needs two people"),
        (
            ["pretrain", "a", "--workdir=new", "--set=pretraining.recipe.wdth=3"],
            "did you mean width",
        ),
        (["pretrain", "a", "missing", "--workdir=new"], "missing: no such file"),
        (["run", "a", "--workdir=pretraining"], "is a workspace of `glucast pretrain`"),
        (["run", "a", "--workdir=new", "--set=models.pretrained.weights=no.npz"], "cannot be read"),
    ],
)
def test_a_mistake_changes_nothing(pretraining, arguments, message):
    folder = pretraining.root.parent
    assert message in glucast(*arguments, cwd=folder, exit_code=2).stderr
    assert not (folder / "new").exists()

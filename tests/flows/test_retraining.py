"""Retraining, promotion and rollback, on the real tools."""

import re
import shutil

import pytest

from glucast.errors import InputError
from glucast.flows.launch.retrain import promote, retrain, roll_back
from glucast.inference.forecasting import forecast
from glucast.observer import Observer
from glucast.tasks.tracking.tracker import open_tracker
from glucast.workspace import Workspace
from glucast.workspace.ledger import champion, previous_champion
from synthetic import person, write_csv
from workspaces import (
    assert_dvc_is_clean,
    champion_version,
    contents,
    glucast,
    mlflow_runs,
    rerun,
    run_listing_imports,
    set_options,
    stages_up_to_evaluate,
)


@pytest.fixture(scope="module")
def retraining(first_study, team_server, tmp_path_factory):
    """The study's folder after retraining on the later days, and what the command printed."""
    folder = tmp_path_factory.mktemp("retraining")
    shutil.copytree(first_study, folder, symlinks=True, dirs_exist_ok=True)
    return folder, glucast("retrain", "../later", cwd=folder / "study", env=team_server).stdout


@pytest.fixture
def retrained_study(retraining, tmp_path):
    """A copy of the study in which a challenger has beaten the first champion."""
    folder, _ = retraining
    return Workspace(shutil.copytree(folder, tmp_path / "copy", symlinks=True) / "study")


def champions_forecast(workspace):
    """The champion's forecast and interval at the end of Ann's later export."""
    (latest,) = forecast(workspace.root / "../later/ann.csv", workspace.root)
    return latest.table[["predicted_mgdl", "lower_mgdl", "upper_mgdl"]]


def assert_retraining_has_nothing_to_do(workspace):
    """Check that a retraining would find no new data and hold no contest."""
    assert retrain(workspace, None, Observer()).startswith("No new data")


def test_with_no_new_data_retraining_changes_nothing_and_starts_no_tool(study):
    before = contents(study.root)
    output, modules = run_listing_imports("retrain", cwd=study.root)
    assert output.startswith("No new data")
    assert {"prefect", "mlflow", "dvc", "torch", "lightgbm"} & modules == set()
    assert contents(study.root) == before


def test_a_better_challenger_is_promoted(study, retrained_study, retraining):
    _, output = retraining
    model_id = champion(retrained_study).card.id
    assert output.startswith(f"Promoted arx {model_id} (version 2): the challenger is better. Its")
    assert "Drift: " in output
    _, decision = mlflow_runs(retrained_study, "decision")
    assert decision.data.tags["mlflow.note.content"] == output.splitlines()[0]
    assert decision.data.metrics["gain_low_mgdl"] > 0
    assert decision.info.status == "FINISHED"
    assert champion_version(retrained_study) == 2
    assert not champions_forecast(retrained_study).equals(champions_forecast(study))
    assert_dvc_is_clean(retrained_study.root)


def test_the_status_and_the_registry_describe_the_new_champion(retrained_study):
    model_id = champion(retrained_study).card.id
    status = " ".join(glucast("status", cwd=retrained_study.root).stdout.split())
    assert f"Champion arx {model_id}, for 2 people" in status
    assert f"Promoted arx {model_id}: the challenger is better" in status
    version = open_tracker(retrained_study).client.get_model_version("glucast", "2")
    arx_runs = [run for run in mlflow_runs(retrained_study, "family") if run.info.run_name == "arx"]
    assert version.run_id == arx_runs[-1].info.run_id
    assert version.tags["rmse_h30"] in status


def test_a_promotion_can_be_rolled_back_and_made_again(study, retrained_study):
    new_id, new_forecast = champion(retrained_study).card.id, champions_forecast(retrained_study)
    assert "version 1" in glucast("rollback", cwd=retrained_study.root).stdout
    assert champion_version(retrained_study) == 1
    assert champions_forecast(retrained_study).equals(champions_forecast(study))
    assert_retraining_has_nothing_to_do(retrained_study)

    with pytest.raises(InputError, match="no earlier champion"):
        roll_back(retrained_study)
    with pytest.raises(InputError, match=rf"no model 9\. It has: .*{new_id} \(version 2"):
        promote(retrained_study, 9)
    promote(retrained_study, new_id[:6])
    assert champion_version(retrained_study) == 2
    assert champions_forecast(retrained_study).equals(new_forecast)
    assert_dvc_is_clean(retrained_study.root)


def test_a_damaged_earlier_champion_stops_a_run_until_a_promotion_drops_it(retrained_study):
    (previous_champion(retrained_study).folder / "ann.npz").write_bytes(b"damaged")
    with pytest.raises(InputError, match="damaged model file"):
        rerun(retrained_study, "register")
    promote(retrained_study, 2)
    assert list(retrained_study.champion.glob("*/")) == [champion(retrained_study).folder]


def test_new_names_do_not_spare_a_challenger_its_contest(study, team_server):
    for path in study.raw.iterdir():
        path.rename(path.with_stem(f"new-{path.stem}"))
    study.source.unlink()
    result = glucast("retrain", cwd=study.root, env=team_server)
    assert "(version 2): the champion can forecast for nobody" in result.stdout
    assert "new to the defending champion: 2" in result.stderr
    assert len(mlflow_runs(study, "decision")) == 2


@pytest.fixture(scope="module")
def worse_run(first_study, team_server, tmp_path_factory):
    """The study's folder after a run with bad settings on changed data, and what it printed."""
    folder = tmp_path_factory.mktemp("worse")
    shutil.copytree(first_study, folder, symlinks=True, dirs_exist_ok=True)
    for export in (folder / "early").iterdir():
        all_but_the_last_row = export.read_text().splitlines(keepends=True)[:-1]
        export.write_text("".join(all_but_the_last_row))
    options = set_options("models.arx.order=1", "models.arx.penalty=1.0e+12")
    result = glucast("run", "../early", *options, cwd=folder / "study", env=team_server)
    return folder, result.stdout


@pytest.fixture
def challenged_study(worse_run, tmp_path):
    """A copy of the study in which version 2, a worse model, is yet to meet the champion."""
    folder, _ = worse_run
    return Workspace(shutil.copytree(folder, tmp_path / "copy", symlinks=True) / "study")


def test_a_run_only_registers_its_best_model(worse_run):
    _, output = worse_run
    assert re.search(
        r"Champion: still arx \w+ \(version 1\)\. This run's best is arx \w+ \(v", output
    )


def test_a_worse_challenger_is_refused(challenged_study, team_server):
    output = glucast("retrain", cwd=challenged_study.root, env=team_server).stdout
    assert re.match(r"Kept arx \w+ \(version 1\): the challenger is not better", output)
    assert re.search(r"The challenger is arx \w+ \(version 2\)\.", output)
    assert champion_version(challenged_study) == 1
    assert_retraining_has_nothing_to_do(challenged_study)


def test_a_run_on_other_people_replaces_the_champion_with_no_contest(challenged_study):
    shutil.rmtree(challenged_study.raw)
    write_csv(challenged_study.raw, person("eve", days=4))
    rerun(challenged_study, *stages_up_to_evaluate(["persistence", "arx"]), "register")
    assert champion_version(challenged_study) == 3


def test_a_rollback_stands_until_there_are_new_data(challenged_study):
    promote(challenged_study, 2)
    roll_back(challenged_study)
    assert_retraining_has_nothing_to_do(challenged_study)


def test_only_other_versions_pages_say_how_to_promote_them(challenged_study):
    def description(version):
        client = open_tracker(challenged_study).client
        return client.get_model_version("glucast", version).description

    assert "glucast promote" not in description("1")
    assert "glucast promote" in description("2")
    promote(challenged_study, 2)
    assert "glucast promote" in description("1")
    assert "glucast promote" not in description("2")
    assert description("2").endswith("It is the champion.")


def test_retraining_needs_a_workspace(tmp_path):
    with pytest.raises(InputError, match="is not a workspace"):
        retrain(Workspace(tmp_path / "missing"), None, Observer())
    assert not (tmp_path / "missing").exists()

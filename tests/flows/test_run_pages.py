"""What MLflow and Prefect say of a run."""

import json
import re

import pytest

from glucast.observer import Observer
from glucast.results.metrics import rank_families
from glucast.tasks.champion import mlflow_versions
from glucast.tasks.champion.pulled import log_pulled
from glucast.tasks.stages import track
from glucast.tasks.tracking.mlflow_internals import SAVED_VIEW_TAG
from glucast.tasks.tracking.tracker import DESCRIPTION_TAG, EXPERIMENT_KIND_TAG, open_tracker
from glucast.tasks.tuning.trials import read_trials
from glucast.workspace.ledger import champion
from workspaces import (
    ask_prefect,
    change_params,
    code_block_with,
    command,
    family_metrics,
    glucast,
    mlflow_runs,
    rerun,
    wait_until,
)


def family_run(workspace, name):
    """The first run of this family in MLflow."""
    return next(run for run in mlflow_runs(workspace, "family") if run.info.run_name == name)


def saved_view(tracker, name):
    """The columns and the order of one of the views that MLflow's table of runs offers."""
    tags = tracker.client.get_experiment(tracker.experiment).tags
    return json.loads(json.loads(tags[SAVED_VIEW_TAG + name])["state"])


def first_version(workspace):
    """The first model in MLflow's registry."""
    return open_tracker(workspace).client.get_model_version("glucast", "1")


def test_a_run_has_one_name_and_each_tool_links_to_the_other(study, team_server):
    (run,) = mlflow_runs(study, "pipeline")
    this_flow = {"flow_runs": {"id": {"any_": [run.data.tags["glucast.prefect_run"]]}}}
    (flow,) = ask_prefect(team_server, "flow_runs/filter", this_flow)
    artifacts = ask_prefect(team_server, "artifacts/filter", this_flow)
    assert flow["name"] == run.info.run_name
    assert re.fullmatch(r"pipeline 1: arx [\d.]+", flow["name"])
    address = team_server["PREFECT_API_URL"].removesuffix("/api")
    assert re.search(rf"\({address}/\S+/{flow['id']}\)", run.data.tags[DESCRIPTION_TAG])
    (link,) = (artifact for artifact in artifacts if artifact["key"] == "mlflow")
    assert f"/runs/{run.info.run_id}" in link["data"]


def test_every_stage_logs_what_it_did_and_names_nobody(study, team_server):
    (run,) = mlflow_runs(study, "pipeline")
    this_flow = {"logs": {"flow_run_id": {"any_": [run.data.tags["glucast.prefect_run"]]}}}

    def stage_logs():
        """What the stages logged, less the changes of state that Prefect logs itself."""
        logs = ask_prefect(team_server, "logs/filter", this_flow)
        return [log for log in logs if log["task_run_id"] and "in state" not in log["message"]]

    wait_until(lambda: len({log["task_run_id"] for log in stage_logs()}) == 14, 60)
    text = "\n".join(log["message"] for log in stage_logs())
    trials = read_trials(study, "arx")
    best_rmse_mgdl = trials.groupby("subject")["validation_rmse_mgdl"].min().mean()
    assert "Read 2 people" in text
    assert "Trials in all: 6" in text
    assert f"{best_rmse_mgdl:.2f} mg/dL" in text
    assert champion(study).card.id in text
    assert not re.search(r"\bann\b|\bbob\b", text)


def test_a_median_of_peoples_settings_is_called_that(study):
    median = read_trials(study, "arx").query("chosen")["order"].median()
    (parent,) = mlflow_runs(study, "pipeline")
    for run, key in ((family_run(study, "arx"), "model.order"), (parent, "models.arx.order")):
        assert float(run.data.params[f"{key}.median"]) == median
        assert key not in run.data.params


def test_the_trials_table_shows_the_person_the_error_and_the_winner(study):
    trials = open_tracker(study).trials
    winners = {run.info.run_name for run in trials.find("trial", "tags.chosen = 'yes'")}
    best_trials = read_trials(study, "arx").query("chosen")
    assert winners == {f"arx {row.trial}, {row.subject}" for row in best_trials.itertuples()}
    columns = ["params.`subject`", "tags.`chosen`", "metrics.`validation_rmse_mgdl`"]
    assert saved_view(trials, "arx")["selectedColumns"][:3] == columns


def test_the_families_view_ranks_as_the_leaderboard_does_and_both_say_how(study):
    view = saved_view(open_tracker(study), "families")
    assert view["selectedColumns"][0] == view["orderByKey"]
    assert view["orderByAsc"] is True
    key = view["orderByKey"].split("`")[1]
    runs = sorted(mlflow_runs(study, "family"), key=lambda run: run.data.metrics[key])
    assert [run.info.run_name for run in runs] == rank_families(family_metrics(study))
    assert (
        "ranked by the mean of the ratios"
        in mlflow_runs(study, "pipeline")[0].data.tags[DESCRIPTION_TAG]
    )


def test_the_first_champion_has_a_decision_and_the_run_that_trained_it(study):
    rerun(study, "register")
    (decision,) = mlflow_runs(study, "decision")
    assert "it is the first champion" in decision.data.tags[DESCRIPTION_TAG]
    assert first_version(study).run_id == family_run(study, "arx").info.run_id


@pytest.mark.slow
def test_after_the_documented_cleanup_the_champion_loads_and_no_run_comes_back(study):
    tracker = open_tracker(study)
    (parent,) = mlflow_runs(study, "pipeline")
    description_with_link = (
        f"It comes from [pipeline 1](#/experiments/1/runs/{parent.info.run_id})."
    )
    tracker.client.update_model_version("glucast", "1", description_with_link)
    for run in (parent, *mlflow_runs(study, "family")):
        tracker.client.delete_run(run.info.run_id)
    command("sh", "-c", code_block_with("mlflow gc", "docs/operations.md", "sh"), cwd=study.root)
    assert not list(study.mlflow_artifacts.rglob("report.html"))

    log_pulled(study, Observer())
    mlflow_versions.refresh_descriptions(tracker)
    assert mlflow_runs(study, "pipeline") == []
    assert track.is_logged(study)
    assert first_version(study).description == "It comes from pipeline 1."
    with mlflow_versions.fetched(tracker, study, "1") as bundle:
        assert bundle.card == champion(study).card


@pytest.mark.slow
def test_a_dvc_repro_of_one_stage_has_finished_and_is_no_run_to_compare_with(study):
    change_params(study, "search.trials=2")
    command("dvc", "repro", "--single-item", "search@arx", cwd=study.root)
    _, partial_run = mlflow_runs(study, "pipeline")
    assert partial_run.info.run_name == "pipeline 2: up to search@arx"
    assert {run.info.status for run in mlflow_runs(study)} == {"FINISHED"}

    glucast("stage", "train@arx", cwd=study.root)
    next_run = mlflow_runs(study, "pipeline")[-1]
    assert next_run.data.tags["changed"] == partial_run.data.tags["changed"]


def test_an_experiment_that_someone_else_made_is_marked_as_machine_learning(study):
    client = open_tracker(study).client
    experiment = client.create_experiment("clinic", study.mlflow_artifacts.as_uri())
    change_params(study, "tracking.experiment=clinic")
    assert open_tracker(study).experiment == experiment
    assert client.get_experiment(experiment).tags[EXPERIMENT_KIND_TAG] == "custom_model_development"

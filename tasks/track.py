"""Stage: log the run to MLflow, as a parent run with a child for each family.

It comes last and reads only files. So each parent run is whole, even when DVC reran one family.
"""

import json
import time
from typing import Any

import pandas as pd
from mlflow import MlflowClient

from glucast.files import as_plain_text
from glucast.models import load
from glucast.models.ensemble import Ensemble
from glucast.tasks.fingerprint import code_version
from glucast.tasks.mlflow_store import log_values, logged_run, open_experiment
from glucast.tasks.params import SEARCH, Params, parse_yaml
from glucast.tasks.plots import alarm_trade_off
from glucast.tasks.stage import Stage
from glucast.tasks.store import read_record, read_table
from glucast.tasks.summary import ALARMS
from glucast.tasks.workspace import BLENDED, Workspace


def run(stage: Stage) -> None:
    workspace, params = stage.workspace, stage.params
    client, experiment = open_experiment(workspace)
    metrics = json.loads(workspace.metrics.read_text())
    alarms = metrics.pop(ALARMS)
    failures = read_record(workspace.failures)["failures"]
    scores = read_table(workspace.scores)
    best = read_record(workspace.best)["best"]
    shared = _shared_params(workspace, params)

    with logged_run(client, experiment, _parent_name(), "pipeline") as parent:
        headline = {
            f"{name}/rmse_mgdl/{horizon}": figures["rmse_mgdl"]
            for name, by_horizon in metrics.items()
            for horizon, figures in by_horizon.items()
        }
        log_values(client, parent, shared | {"families": params.families, "best": best}, headline)
        for path in (
            *(workspace.params, workspace.graph_lock, workspace.ingest_report),
            *(workspace.metrics, workspace.scores, workspace.forecasts, workspace.failures),
            *(workspace.best, workspace.held_out),
        ):
            client.log_artifact(parent, str(path))

        _log_alarms(client, parent, workspace, alarms)

        names = list(dict.fromkeys([*params.families, *metrics]))
        for done, name in enumerate(names, start=1):
            tags = {"mlflow.parentRunId": parent, "glucast.best": str(name == best)}
            status = "FINISHED" if name in metrics else "FAILED"
            with logged_run(client, experiment, name, "family", tags, status) as child:
                figures = {
                    f"{key}/{horizon}": value
                    for horizon, by_key in metrics.get(name, {}).items()
                    for key, value in by_key.items()
                }
                figures["failed_people"] = sum(failure["model"] == name for failure in failures)
                log_values(client, child, shared | _family_params(params, name), figures)
                _log_table(client, child, scores[scores["model"] == name], "scores.csv")
                if name in params.families:
                    folders = workspace.family(name)
                    _log_search(client, child, read_record(folders.search / "studies.json"))
                    client.log_artifacts(child, str(folders.models), "model")
                if name == BLENDED and name in metrics:
                    log_values(client, child, _ensemble_weights(workspace), {})
            stage.progress(done, len(names))


def log_failed_run(workspace: Workspace, stage: str) -> None:
    """Record a pipeline run that never reached this stage."""
    client, experiment = open_experiment(workspace)
    tags = {"glucast.failed_stage": stage}
    with logged_run(client, experiment, _parent_name(), "pipeline", tags, "FAILED") as parent:
        client.log_artifact(parent, str(workspace.params))


def _parent_name() -> str:
    return time.strftime("pipeline %Y-%m-%d %H:%M:%S")


def _shared_params(workspace: Workspace, params: Params) -> dict[str, Any]:
    lock = parse_yaml(workspace.graph_lock.read_text(), str(workspace.graph_lock))
    ingest = lock["stages"]["ingest"]
    hashes = {entry["path"]: entry["md5"] for entry in (*ingest["deps"], *ingest["outs"])}
    simulated = read_record(workspace.ingest_report)["simulated"]
    apart = {"format_version", "families", "models", "workers", "input"}
    settings = params.model_dump(exclude=apart if simulated else apart | {"simulation"})
    return {
        "simulated": simulated,
        "data_hash": hashes["data/interim/recordings" if simulated else "data/raw"],
        "code_version": code_version(),
        **pd.json_normalize(settings).to_dict("records")[0],
    }


def _family_params(params: Params, name: str) -> dict[str, Any]:
    searched = dict.fromkeys(params.search_space(name), SEARCH)
    settings = params.base_model(name).model_dump() | searched
    return {"family": name} | {f"model.{key}": value for key, value in settings.items()}


def _log_table(client: MlflowClient, run_id: str, table: pd.DataFrame, name: str) -> None:
    safe = table.assign(subject=table["subject"].map(as_plain_text))
    client.log_text(run_id, safe.to_csv(index=False), name)


def _log_alarms(
    client: MlflowClient, run_id: str, workspace: Workspace, scores: dict[str, Any]
) -> None:
    if not scores:
        return
    log_values(
        client, run_id, {}, pd.json_normalize({ALARMS: scores}, sep="/").to_dict("records")[0]
    )
    for path in (workspace.alarms, workspace.alarm_curves, workspace.alarm_scores):
        client.log_artifact(run_id, str(path))
    client.log_artifacts(run_id, str(workspace.policies), "policies")
    client.log_figure(
        run_id, alarm_trade_off(read_table(workspace.alarm_curves)), "alarm_curves.png"
    )


def _ensemble_weights(workspace: Workspace) -> dict[str, float]:
    model = load(workspace.family(BLENDED).models / "pooled.npz")
    assert isinstance(model, Ensemble)
    return {f"weight.{name}": round(weight, 3) for name, weight in model.weights().items()}


def _log_search(client: MlflowClient, run_id: str, search: dict[str, Any]) -> None:
    """Every trial as a row of a table, and the searches' progress as a curve."""
    trials = pd.DataFrame(
        {
            "subject": study["subjects"][0] if len(study["subjects"]) == 1 else "(pooled)",
            "trial": number,
            "state": "failed" if trial["failure"] else "complete",
            "chosen": study["best"] is not None and number == study["trials"].index(study["best"]),
            "validation_rmse_mgdl": trial["rmse_mgdl"],
            **trial["settings"],
            "failure": trial["failure"],
        }
        for study in search["studies"]
        for number, trial in enumerate(study["trials"])
    )
    _log_table(client, run_id, trials, "trials.csv")
    errors = trials.pivot(index="trial", columns="subject", values="validation_rmse_mgdl")
    # Over everyone or not at all: a family must not look better for failing on hard people.
    best_so_far = errors.astype(float).cummin().ffill().mean(axis=1, skipna=False).dropna()
    for step, value in best_so_far.items():
        log_values(client, run_id, {}, {"validation_rmse_mgdl": value}, step)
    counts = {"trials": len(trials), "failed_trials": trials["failure"].count()}
    log_values(client, run_id, {}, counts)

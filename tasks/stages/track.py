"""Stage: log the run to MLflow, as a parent run with a child for each family.

It reads only files. So each parent run is whole, even when DVC reran one family.
"""

import json
import time
from typing import Any

import pandas as pd

from glucast.models import load
from glucast.models.families.ensemble import Ensemble
from glucast.tasks.execution.stage import Stage
from glucast.tasks.results.metrics import ALARMS
from glucast.tasks.tracking.searches import log_search
from glucast.tasks.tracking.tracker import Tracker, tracking
from glucast.tasks.tuning.trials import read_trials
from glucast.tasks.workspace import ENSEMBLE, Workspace
from glucast.tasks.workspace.params import SEARCH, Params
from glucast.tasks.workspace.provenance import data_hash, family_settings, provenance
from glucast.tasks.workspace.store import read_record, read_table

FIRST_METRIC = "rmse_mgdl/h30"


def run(stage: Stage) -> None:
    workspace, params = stage.workspace, stage.params
    metrics = json.loads(workspace.metrics.read_text())
    alarms = metrics.pop(ALARMS)
    failures = read_record(workspace.failures)["failures"]
    scores = read_table(workspace.scores)
    best = read_record(workspace.best)["best"]
    shared = provenance(workspace, params)

    with tracking(workspace) as tracker, tracker.run(_parent_name(), "pipeline") as parent:
        headline = {
            f"{name}/rmse_mgdl/{horizon}": figures["rmse_mgdl"]
            for name, by_horizon in ({"best": metrics[best]} | metrics).items()
            for horizon, figures in by_horizon.items()
        }
        tracker.log(parent, shared | family_settings(params) | {"best": best}, headline)
        for path in (
            *(workspace.params, workspace.graph_lock, workspace.ingest_report, workspace.report),
            *(workspace.metrics, workspace.scores, workspace.forecasts, workspace.failures),
            *(workspace.best, workspace.held_out),
        ):
            tracker.client.log_artifact(parent, str(path))
        tracker.client.log_artifacts(parent, str(workspace.plots))
        _log_alarms(tracker, parent, workspace, alarms)

        names = list(dict.fromkeys([*params.families, *metrics]))
        for done, name in enumerate(names, start=1):
            tags = {"mlflow.parentRunId": parent, "glucast.best": str(name == best)}
            status = "FINISHED" if name in metrics else "FAILED"
            with tracker.run(name, "family", tags, status) as child:
                figures = {
                    f"{key}/{horizon}": value
                    for horizon, by_key in metrics.get(name, {}).items()
                    for key, value in by_key.items()
                }
                # The UI's comparison opens on the first metric.
                figures = dict(sorted(figures.items(), key=lambda item: item[0] != FIRST_METRIC))
                figures["failed_people"] = sum(failure["model"] == name for failure in failures)
                tracker.log(child, shared | _family_params(params, name), figures)
                tracker.log_table(child, scores[scores["model"] == name], "scores.csv")
                if name in params.families:
                    log_search(tracker, child, read_trials(workspace, name))
                    tracker.client.log_artifacts(child, str(workspace.family(name).models), "model")
                if name == ENSEMBLE and name in metrics:
                    tracker.log(child, _ensemble_weights(workspace), {})
            stage.progress(done, len(names))


def is_logged(workspace: Workspace) -> bool:
    """Whether MLflow has a whole run on these data. A clone's has none, nor has a new server."""
    whole = f"attributes.status = 'FINISHED' AND params.data_hash = '{data_hash(workspace)}'"
    with tracking(workspace) as tracker:
        return bool(tracker.find("pipeline", whole))


def log_failed_run(workspace: Workspace, stage: str) -> None:
    """Record a pipeline run that stopped at a stage."""
    tags = {"glucast.failed_stage": stage}
    with (
        tracking(workspace) as tracker,
        tracker.run(_parent_name(), "pipeline", tags, "FAILED") as parent,
    ):
        tracker.client.log_artifact(parent, str(workspace.params))


def _parent_name() -> str:
    return time.strftime("pipeline %Y-%m-%d %H:%M:%S")


def _family_params(params: Params, name: str) -> dict[str, Any]:
    searched = dict.fromkeys(params.search_space(name), SEARCH)
    settings = params.base_model(name).model_dump() | searched
    return {"family": name} | {f"model.{key}": value for key, value in settings.items()}


def _log_alarms(
    tracker: Tracker, run_id: str, workspace: Workspace, scores: dict[str, Any]
) -> None:
    if not scores:
        return
    tracker.log(run_id, {}, pd.json_normalize({ALARMS: scores}, sep="/").to_dict("records")[0])
    for path in (workspace.alarms, workspace.alarm_curves, workspace.alarm_scores):
        tracker.client.log_artifact(run_id, str(path))
    tracker.client.log_artifacts(run_id, str(workspace.policies), "policies")


def _ensemble_weights(workspace: Workspace) -> dict[str, float]:
    model = load(workspace.family(ENSEMBLE).models / "pooled.npz")
    assert isinstance(model, Ensemble)
    return {f"weight.{name}": round(weight, 3) for name, weight in model.weights().items()}

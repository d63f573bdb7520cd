"""Stage: log the pre-training's settings, scores and weights to MLflow, and finish its run."""

from typing import Any

import pandas as pd

from glucast.tasks.execution.stage import RunLabel, Stage
from glucast.tasks.tracking import family_run, parent_run
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import tracking
from glucast.tasks.tracking.views import save_run_views
from glucast.workspace.provenance import data_hash
from glucast.workspace.sources import code_version
from glucast.workspace.versioned_files import read_versioned_json


def run(stage: Stage) -> None:
    """Complete the MLflow run from the files that the earlier stages wrote."""
    workspace = stage.workspace
    summary = read_versioned_json(workspace.metrics)
    params = _run_params(stage, summary)
    metrics = _run_metrics(summary, read_versioned_json(workspace.risk_scores))
    rmse_by_horizon = family_run.rmse_by_horizon(summary["held_out"])
    with tracking(workspace) as tracker:
        open_run = OpenRun.current(workspace) or parent_run.begin(tracker, workspace, RunLabel())
        run_id = open_run.run_id
        tracker.log(run_id, params, metrics)
        family_run.log_key_errors(tracker, run_id, rmse_by_horizon)
        family_run.log_search(tracker, workspace, run_id, "pretrained")
        family_run.log_loss(tracker, run_id, [workspace.pretrained])
        for path in (workspace.pretrained, workspace.pretrained_risk, workspace.ingest_report):
            tracker.client.log_artifact(run_id, str(path))
        save_run_views(tracker, ["h30", "h60"])
        parent_run.end(tracker, workspace, open_run, f"{rmse_by_horizon[30]:.1f}")


def _run_params(stage: Stage, summary: dict[str, Any]) -> dict[str, Any]:
    """Collect the best trial's settings, and what identifies the data and the code."""
    search_folder = stage.workspace.family("pretrained").search
    (study,) = read_versioned_json(search_folder / "studies.json")["studies"]
    params = {f"model.{name}": value for name, value in study["best"]["settings"].items()}
    return params | {
        "seed": stage.params.seed,
        "data_hash": data_hash(stage.workspace),
        "people": summary["people"],
        "held_out_people": summary["held_out_people"],
        "days": summary["days"],
        "code_version": code_version(),
    }


def _run_metrics(summary: dict[str, Any], risk_scores: dict[str, Any]) -> dict[str, float]:
    """Flatten the forecaster's and the risk policy's scores into MLflow's metric names."""
    metrics = {}
    for horizon, scores in summary["held_out"].items():
        for name, value in scores.items():
            metrics[f"held_out_{name}/{horizon}"] = value
    nested_scores = {"alarms": risk_scores["alarms"], "nights": risk_scores["nights"]}
    return metrics | pd.json_normalize(nested_scores, sep="/").iloc[0].to_dict()

"""Stage: finish the pre-training's run in MLflow."""

import pandas as pd

from glucast.tasks.execution.stage import Label, Stage
from glucast.tasks.tracking import family_run, parent_run
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import tracking
from glucast.tasks.tracking.views import save_run_views
from glucast.workspace.provenance import data_hash
from glucast.workspace.sources import code_version
from glucast.workspace.store import read_record


def run(stage: Stage) -> None:
    workspace, found = stage.workspace, read_record(stage.workspace.metrics)
    (study,) = read_record(workspace.family("pretrained").search / "studies.json")["studies"]
    params = {f"model.{key}": value for key, value in study["best"]["settings"].items()}
    params |= {"seed": stage.params.seed, "data_hash": data_hash(workspace)}
    params |= {key: found[key] for key in ("people", "held_out_people", "days")}
    metrics = {
        f"held_out_{key}/{horizon}": value
        for horizon, figures in found["held_out"].items()
        for key, value in figures.items()
    }
    risk = read_record(workspace.risk_scores)
    metrics |= (
        pd.json_normalize({key: risk[key] for key in ("alarms", "nights")}, sep="/")
        .iloc[0]
        .to_dict()
    )
    errors = family_run.rmse_by_horizon(found["held_out"])
    with tracking(workspace) as tracker:
        own = OpenRun.of(workspace) or parent_run.begin(tracker, workspace, Label())
        tracker.log(own.run_id, params | {"code_version": code_version()}, metrics)
        family_run.log_key_errors(tracker, own.run_id, errors)
        family_run.log_search(tracker, workspace, own.run_id, "pretrained")
        family_run.log_loss(tracker, own.run_id, [workspace.pretrained])
        for path in (workspace.pretrained, workspace.pretrained_risk, workspace.ingest_report):
            tracker.client.log_artifact(own.run_id, str(path))
        save_run_views(tracker, ["h30", "h60"])
        parent_run.end(tracker, workspace, own, f"{errors[30]:.1f}")

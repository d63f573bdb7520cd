"""Stage: log the pre-training to MLflow."""

import time

from glucast.tasks.execution.stage import Stage
from glucast.tasks.tracking.searches import log_search
from glucast.tasks.tracking.tracker import tracking
from glucast.tasks.tuning.trials import read_trials
from glucast.tasks.workspace.provenance import data_hash
from glucast.tasks.workspace.sources import code_version
from glucast.tasks.workspace.store import read_record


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
    name = time.strftime("pretraining %Y-%m-%d %H:%M:%S")
    with tracking(workspace) as tracker, tracker.run(name, "pretraining") as run_id:
        tracker.log(run_id, params | {"code_version": code_version()}, metrics)
        log_search(tracker, run_id, read_trials(workspace, "pretrained"))
        for path in (workspace.pretrained, workspace.params, workspace.ingest_report):
            tracker.client.log_artifact(run_id, str(path))

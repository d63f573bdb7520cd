"""A whole run of the pipeline, in MLflow. Each family is a child of it."""

import json
import os
import re
from typing import Any

import pandas as pd
from mlflow.entities import Run

from glucast.tasks.execution.stage import Label
from glucast.tasks.results.headline import cohort_name, leaderboard
from glucast.tasks.results.metrics import ALARMS, headline_horizons
from glucast.tasks.tracking import family_run
from glucast.tasks.tracking.changes import changes_since
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import NOTE, Tracker
from glucast.tasks.tracking.views import save_run_views
from glucast.tasks.tuning.trials import chosen_settings
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.params import load_params
from glucast.tasks.workspace.provenance import data_hash, family_settings, provenance
from glucast.tasks.workspace.store import read_record

FINISHED = "attributes.status = 'FINISHED'"


def begin(tracker: Tracker, workspace: Workspace, label: Label) -> OpenRun:
    kind = _kind(workspace)
    earlier = tracker.find(kind)
    last = next((run for run in earlier if run.info.status == "FINISHED"), None)
    name = label.name or os.environ.get("DVC_EXP_NAME") or f"{kind} {_next_number(earlier)}"
    tags = {"changed": changes_since(tracker, last, workspace)} | _noted(label.note)
    run = OpenRun(tracker.owner, tracker.start(name, kind, tags))
    run.save(workspace)
    tracker.client.log_artifact(run.run_id, str(workspace.params))
    return run


def finish(tracker: Tracker, workspace: Workspace, run: OpenRun) -> None:
    """It reads only files, so the run is whole even if DVC reran one family."""
    params, parent = load_params(workspace.params), run.run_id
    metrics, best = json.loads(workspace.metrics.read_text()), read_record(workspace.best)["best"]
    settings = provenance(workspace, params) | family_settings(params) | {"best": best}
    for name in params.families:
        chosen = chosen_settings(workspace, name, params.search_space(name))
        settings |= {f"models.{name}.{key}": value for key, value in chosen.items()}
    nights = read_record(workspace.alarm_scores).get("nights", {})
    tracker.log(
        parent, settings, _figures(workspace) | {f"nights/{k}": v for k, v in nights.items()}
    )
    family_run.log_key_errors(tracker, parent, family_run.rmse_by_horizon(metrics[best]))
    _log_files(tracker, workspace, parent, bool(metrics.pop(ALARMS)))
    for name in dict.fromkeys([*params.families, *metrics]):
        family_run.complete(tracker, workspace, run, name)

    horizons = headline_horizons(metrics)
    save_run_views(tracker, horizons)
    end(tracker, workspace, run, f"{best} {metrics[best][horizons[0]]['rmse_mgdl']:.1f}")


def end(tracker: Tracker, workspace: Workspace, run: OpenRun, outcome: str) -> None:
    """A name that the user did not choose gains the outcome."""
    logged = tracker.client.get_run(run.run_id)
    tracker.log_data(run.run_id, cohort_name(workspace), data_hash(workspace))
    tracker.log(run.run_id, tags={NOTE: _description(workspace, logged.data.tags.get("note"))})
    if re.fullmatch(rf"{_kind(workspace)} \d+", name := logged.info.run_name):
        tracker.client.update_run(run.run_id, name=f"{name}: {outcome}")
    tracker.client.set_terminated(run.run_id)
    workspace.open_run.unlink()


def logged_run(tracker: Tracker, workspace: Workspace) -> Run | None:
    """The latest whole run that had the workspace's results. A clone's MLflow has none."""
    figures = _figures(workspace)
    for run in tracker.find("pipeline", FINISHED, f"params.data_hash = '{data_hash(workspace)}'"):
        if all(run.data.metrics.get(key) == value for key, value in figures.items()):
            return run
    return None


def relabel(tracker: Tracker, workspace: Workspace, label: Label) -> None:
    """For when there was nothing to run."""
    if run := logged_run(tracker, workspace):
        if label.name:
            tracker.client.update_run(run.info.run_id, name=label.name)
        if label.note:
            tags = {"note": label.note, NOTE: _description(workspace, label.note)}
            tracker.log(run.info.run_id, tags=tags)


def _kind(workspace: Workspace) -> str:
    return "pretraining" if workspace.pretrains else "pipeline"


def _next_number(earlier: list[Run]) -> int:
    found = (re.match(r"\w+ (\d+)(:|$)", run.info.run_name) for run in earlier)
    return max([len(earlier), *(int(own[1]) for own in found if own)]) + 1


def _noted(note: str | None) -> dict[str, str]:
    return {"note": note, NOTE: note} if note else {}


def _description(workspace: Workspace, note: str | None) -> str:
    return "\n\n".join(filter(None, [note, leaderboard(workspace)]))


def _figures(workspace: Workspace) -> dict[str, Any]:
    metrics = json.loads(workspace.metrics.read_text())
    alarms = metrics.pop(ALARMS)
    best = metrics[read_record(workspace.best)["best"]]
    figures = {
        f"{name}/rmse_mgdl/{horizon}": own["rmse_mgdl"]
        for name, by_horizon in ({"best": best} | metrics).items()
        for horizon, own in by_horizon.items()
    }
    if alarms:
        figures |= pd.json_normalize({ALARMS: alarms}, sep="/").to_dict("records")[0]
    return {key: value for key, value in figures.items() if value is not None}


def _log_files(tracker: Tracker, workspace: Workspace, run_id: str, has_alarms: bool) -> None:
    alarms = (workspace.alarms, workspace.alarm_curves, workspace.alarm_scores) * has_alarms
    for path in (
        *(workspace.graph_lock, workspace.ingest_report, workspace.report, workspace.metrics),
        *(workspace.scores, workspace.forecasts, workspace.failures, workspace.best),
        *(workspace.held_out, workspace.nights, *alarms),
    ):
        if path.exists():  # Pulled results may be from a version without it.
            tracker.client.log_artifact(run_id, str(path))
    tracker.client.log_artifacts(run_id, str(workspace.plots))
    if has_alarms:
        tracker.client.log_artifacts(run_id, str(workspace.policies), "policies")

"""A whole run of the pipeline, in MLflow. Each family is a child of it."""

import json
import os
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd
from mlflow.entities import Run

from glucast.results.headline import cohort_name, leaderboard
from glucast.results.metrics import ALARMS, headline_horizons
from glucast.source_code import short_hash
from glucast.tasks.execution.stage import Label
from glucast.tasks.tracking import family_run
from glucast.tasks.tracking.changes import changes_since
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import NOTE, Tracker
from glucast.tasks.tracking.views import save_run_views
from glucast.workspace import Workspace
from glucast.workspace.params import load_params
from glucast.workspace.provenance import data_hash, family_settings, provenance
from glucast.workspace.store import read_record

FINISHED = "attributes.status = 'FINISHED'"
LOGGED_RESULTS = "glucast.logged_results"
"""A tag of the experiment, with a hash of the last results. It outlasts a run that is deleted."""
PREFECT_PAGE = "glucast.prefect_page"


def begin(tracker: Tracker, workspace: Workspace, label: Label) -> OpenRun:
    kind = _kind(workspace)
    earlier = tracker.find(kind)
    last = next(filter(_is_whole, earlier), None)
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
        for key in params.search_space(name):  # What was chosen takes the place of "search".
            settings.pop(f"models.{name}.{key}", None)
        chosen = family_run.chosen_params(workspace, params, name)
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
    _note_logged(tracker, workspace)


def end(tracker: Tracker, workspace: Workspace, run: OpenRun, outcome: str) -> None:
    tags = tracker.client.get_run(run.run_id).data.tags
    tracker.log_data(run.run_id, cohort_name(workspace), data_hash(workspace))
    tracker.log(run.run_id, tags={NOTE: _description(tags, leaderboard(workspace))})
    tracker.add_outcome(run.run_id, outcome)
    tracker.client.set_terminated(run.run_id)
    workspace.open_run.unlink()


def link_to_prefect(tracker: Tracker, run_id: str, address: str) -> None:
    """For a run that has no leaderboard yet."""
    tags = tracker.client.get_run(run_id).data.tags | {PREFECT_PAGE: address}
    tracker.log(run_id, tags={PREFECT_PAGE: address, NOTE: _description(tags)})


def was_logged(tracker: Tracker, workspace: Workspace) -> bool:
    """Whether this MLflow has had the workspace's results. A run that was deleted stays so."""
    tags = tracker.client.get_experiment(tracker.experiment).tags
    if tags.get(LOGGED_RESULTS) == _results_hash(workspace):
        return True
    if found := logged_run(tracker, workspace) is not None:
        _note_logged(tracker, workspace)
    return found


def logged_run(tracker: Tracker, workspace: Workspace) -> Run | None:
    """The latest whole run that had the workspace's results. A clone's MLflow has none."""
    figures = _figures(workspace)
    for run in tracker.find("pipeline", FINISHED, f"params.data_hash = '{data_hash(workspace)}'"):
        if all(run.data.metrics.get(key) == value for key, value in figures.items()):
            return run
    return None


def relabel(tracker: Tracker, workspace: Workspace, label: Label) -> str | None:
    """For when there was nothing to run. Gives the run that has the label."""
    if run := logged_run(tracker, workspace):
        if label.name:
            tracker.client.update_run(run.info.run_id, name=label.name)
        if label.note:
            text = _description(run.data.tags | {"note": label.note}, leaderboard(workspace))
            tracker.log(run.info.run_id, tags={"note": label.note, NOTE: text})
    return run.info.run_id if run else None


def _is_whole(run: Run) -> bool:
    """A run that DVC ended at an earlier stage has finished too, but has no results."""
    return run.info.status == "FINISHED" and "data_hash" in run.data.params


def _note_logged(tracker: Tracker, workspace: Workspace) -> None:
    tracker.client.set_experiment_tag(tracker.experiment, LOGGED_RESULTS, _results_hash(workspace))


def _results_hash(workspace: Workspace) -> str:
    return short_hash(json.dumps([data_hash(workspace), _figures(workspace)]).encode())


def _kind(workspace: Workspace) -> str:
    return "pretraining" if workspace.pretrains else "pipeline"


def _next_number(earlier: list[Run]) -> int:
    found = (re.match(r"\w+ (\d+)(:|$)", run.info.run_name) for run in earlier)
    return max([len(earlier), *(int(own[1]) for own in found if own)]) + 1


def _noted(note: str | None) -> dict[str, str]:
    return {"note": note, NOTE: note} if note else {}


def _description(tags: Mapping[str, str], table: str = "") -> str:
    link = f"[Its stages and logs in Prefect]({tags[PREFECT_PAGE]})" if PREFECT_PAGE in tags else ""
    return "\n\n".join(filter(None, [tags.get("note"), link, table]))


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
    alarms = (workspace.alarms, workspace.alarm_curves, workspace.alarm_scores)
    for path in (
        *(workspace.graph_lock, workspace.ingest_report, workspace.report, workspace.metrics),
        *(workspace.scores, workspace.forecasts, workspace.failures, workspace.best),
        *(workspace.held_out, workspace.nights, *(alarms if has_alarms else ())),
    ):
        if path.exists():  # Pulled results may be from a version without it.
            tracker.client.log_artifact(run_id, str(path))
    tracker.client.log_artifacts(run_id, str(workspace.plots))
    if has_alarms:
        tracker.client.log_artifacts(run_id, str(workspace.policies), "policies")

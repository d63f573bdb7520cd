"""The run in MLflow that stands for a whole run of the pipeline. Each family is a child of it."""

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
from glucast.tasks.execution.stage import RunLabel
from glucast.tasks.tracking import family_run
from glucast.tasks.tracking.change_summary import describe_changes
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import DESCRIPTION_TAG, Tracker
from glucast.tasks.tracking.views import save_run_views
from glucast.workspace import Workspace
from glucast.workspace.params import load_params
from glucast.workspace.params.schema import Params
from glucast.workspace.provenance import data_hash, family_settings, provenance
from glucast.workspace.versioned_files import read_versioned_json

LOGGED_RESULTS_TAG = "glucast.logged_results"
"""A tag of the experiment, with a hash of the last results. It outlasts a run that is deleted."""
PREFECT_PAGE_TAG = "glucast.prefect_page"


def begin(tracker: Tracker, workspace: Workspace, label: RunLabel) -> OpenRun:
    """Start a run, with its settings and a summary of what has changed since the last one."""
    kind = "pretraining" if workspace.pretrains else "pipeline"
    earlier_runs = tracker.find(kind)
    name = label.name or os.environ.get("DVC_EXP_NAME") or f"{kind} {_next_number(earlier_runs)}"
    previous_run = next((run for run in earlier_runs if _has_results(run)), None)
    tags = {"changed": describe_changes(tracker, previous_run, workspace)}
    if label.note:
        tags |= {"note": label.note, DESCRIPTION_TAG: label.note}
    run = OpenRun(tracker.owner, tracker.start(name, kind, tags))
    run.save(workspace)
    tracker.client.log_artifact(run.run_id, str(workspace.params))
    return run


def finish(tracker: Tracker, workspace: Workspace, run: OpenRun) -> None:
    """Log the pipeline's results to a run and its children, and end it.

    Everything is read from files, so the run is complete even if only one family was stale.
    """
    params = load_params(workspace.params)
    model_metrics = json.loads(workspace.metrics.read_text())
    has_alarms = bool(model_metrics.pop(ALARMS))
    best = read_versioned_json(workspace.best)["best"]
    nights = read_versioned_json(workspace.alarm_scores).get("nights", {})

    tracker.log(
        run.run_id,
        _run_params(workspace, params) | {"best": best},
        _run_metrics(workspace) | {f"nights/{key}": value for key, value in nights.items()},
    )
    family_run.log_key_errors(tracker, run.run_id, family_run.rmse_by_horizon(model_metrics[best]))
    _log_files(tracker, workspace, run.run_id, has_alarms)
    for family in dict.fromkeys([*params.families, *model_metrics]):
        family_run.log_scores(tracker, workspace, run, family)

    horizons = headline_horizons(model_metrics)
    save_run_views(tracker, horizons)
    best_rmse_mgdl = model_metrics[best][horizons[0]]["rmse_mgdl"]
    end(tracker, workspace, run, f"{best} {best_rmse_mgdl:.1f}")
    _mark_as_logged(tracker, workspace)


def end(tracker: Tracker, workspace: Workspace, run: OpenRun, outcome: str) -> None:
    """End a run, with the leaderboard in its description and `outcome` in its name."""
    tags = tracker.client.get_run(run.run_id).data.tags
    tracker.log_data(run.run_id, cohort_name(workspace), data_hash(workspace))
    tracker.log(run.run_id, tags={DESCRIPTION_TAG: _description(tags, leaderboard(workspace))})
    tracker.add_outcome_to_name(run.run_id, outcome)
    tracker.client.set_terminated(run.run_id)
    workspace.open_run.unlink()


def link_to_prefect(tracker: Tracker, run_id: str, address: str) -> None:
    """Put a link to Prefect in the description of a run that has no leaderboard yet."""
    tags = tracker.client.get_run(run_id).data.tags | {PREFECT_PAGE_TAG: address}
    tracker.log(run_id, tags={PREFECT_PAGE_TAG: address, DESCRIPTION_TAG: _description(tags)})


def was_logged(tracker: Tracker, workspace: Workspace) -> bool:
    """Tell whether the workspace's results were logged to this MLflow, even to a deleted run."""
    tags = tracker.client.get_experiment(tracker.experiment).tags
    if tags.get(LOGGED_RESULTS_TAG) == _results_hash(workspace):
        return True
    if _find_run_with_results(tracker, workspace) is None:
        return False
    _mark_as_logged(tracker, workspace)
    return True


def relabel(tracker: Tracker, workspace: Workspace, label: RunLabel) -> str | None:
    """Give a name or a note to the run that has the workspace's results, and return its id."""
    run = _find_run_with_results(tracker, workspace)
    if run is None:
        return None
    run_id = run.info.run_id
    if label.name:
        tracker.client.update_run(run_id, name=label.name)
    if label.note:
        description = _description(run.data.tags | {"note": label.note}, leaderboard(workspace))
        tracker.log(run_id, tags={"note": label.note, DESCRIPTION_TAG: description})
    return run_id


def _find_run_with_results(tracker: Tracker, workspace: Workspace) -> Run | None:
    """Return the latest finished run with the workspace's results. A clone's MLflow has none."""
    metrics = _run_metrics(workspace)
    conditions = "attributes.status = 'FINISHED'", f"params.data_hash = '{data_hash(workspace)}'"
    for run in tracker.find("pipeline", *conditions):
        if all(run.data.metrics.get(key) == value for key, value in metrics.items()):
            return run
    return None


def _has_results(run: Run) -> bool:
    # A run that DVC stopped at an earlier stage has finished too, but has logged no parameters.
    return run.info.status == "FINISHED" and "data_hash" in run.data.params


def _mark_as_logged(tracker: Tracker, workspace: Workspace) -> None:
    results_hash = _results_hash(workspace)
    tracker.client.set_experiment_tag(tracker.experiment, LOGGED_RESULTS_TAG, results_hash)


def _results_hash(workspace: Workspace) -> str:
    return short_hash(json.dumps([data_hash(workspace), _run_metrics(workspace)]).encode())


def _next_number(earlier_runs: list[Run]) -> int:
    """Return the number for a name like `pipeline 3`. Earlier runs may be deleted or renamed."""
    highest = len(earlier_runs)
    for run in earlier_runs:
        if match := re.match(r"\w+ (\d+)(:|$)", run.info.run_name):
            highest = max(highest, int(match[1]))
    return highest + 1


def _description(tags: Mapping[str, str], leaderboard_text: str = "") -> str:
    """Join whichever there are of the user's note, the link to Prefect and the leaderboard."""
    paragraphs = []
    if tags.get("note"):
        paragraphs.append(tags["note"])
    if PREFECT_PAGE_TAG in tags:
        paragraphs.append(f"[Its stages and logs in Prefect]({tags[PREFECT_PAGE_TAG]})")
    if leaderboard_text:
        paragraphs.append(leaderboard_text)
    return "\n\n".join(paragraphs)


def _run_params(workspace: Workspace, params: Params) -> dict[str, Any]:
    """Return all settings by their dotted names, with the chosen values in place of `search`."""
    run_params = provenance(workspace, params) | family_settings(params)
    for family in params.families:
        for key in params.search_space(family):
            run_params.pop(f"models.{family}.{key}", None)
        for key, value in family_run.chosen_params(workspace, params, family).items():
            run_params[f"models.{family}.{key}"] = value
    return run_params


def _run_metrics(workspace: Workspace) -> dict[str, Any]:
    """Return each model's RMSE, as in `best/rmse_mgdl/h30`, and all the alarms' scores."""
    model_metrics = json.loads(workspace.metrics.read_text())
    alarm_metrics = model_metrics.pop(ALARMS)
    best = read_versioned_json(workspace.best)["best"]
    metrics = {}
    for model, by_horizon in ({"best": model_metrics[best]} | model_metrics).items():
        for horizon, measures in by_horizon.items():
            metrics[f"{model}/rmse_mgdl/{horizon}"] = measures["rmse_mgdl"]
    if alarm_metrics:
        metrics |= pd.json_normalize({ALARMS: alarm_metrics}, sep="/").to_dict("records")[0]
    return {key: value for key, value in metrics.items() if value is not None}


def _log_files(tracker: Tracker, workspace: Workspace, run_id: str, has_alarms: bool) -> None:
    """Log the report, its plots, the result tables and the alarm policies."""
    files = [
        workspace.graph_lock,
        workspace.ingest_report,
        workspace.report,
        workspace.metrics,
        workspace.scores,
        workspace.forecasts,
        workspace.failures,
        workspace.best,
        workspace.held_out,
        workspace.nights,
    ]
    if has_alarms:
        files += [workspace.alarms, workspace.alarm_curves, workspace.alarm_scores]
        tracker.client.log_artifacts(run_id, str(workspace.policies), "policies")
    for path in files:
        if path.exists():  # Results that were pulled may be from a version without this file.
            tracker.client.log_artifact(run_id, str(path))
    tracker.client.log_artifacts(run_id, str(workspace.plots))

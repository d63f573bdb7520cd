"""A family's child run in MLflow.

It is logged in three steps. `begin` starts it at the family's first stage. `finish` ends it once
the family has forecast. `log_scores` adds the scores, which need every family's forecasts.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from glucast.arrays import Floats
from glucast.models import load
from glucast.models.families.ensemble import Ensemble
from glucast.models.families.pretrained import Pretrained
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.storage import TRAINING_LOSS
from glucast.results.headline import cohort_name
from glucast.results.metrics import headline_horizons, mean_ratio, pick_headline_horizons
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import DESCRIPTION_TAG, Tracker
from glucast.tasks.tracking.views import KEY_GROUP, RANKING_METRIC, trials_link
from glucast.tasks.tuning.trials import best_so_far, chosen_settings, read_trials
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.params import load_params
from glucast.workspace.params.schema import Params
from glucast.workspace.provenance import data_hash, provenance
from glucast.workspace.store import read_recording
from glucast.workspace.versioned_files import read_table, read_versioned_json

KEY_MEASURES = ("rmse_ratio", "coverage_pct")
MAX_CURVE_POINTS = 100


def begin(tracker: Tracker, parent_id: str, family: str) -> str:
    """Start a family's run, and return its id."""
    return tracker.start(family, "family", {"mlflow.parentRunId": parent_id})


def finish(
    tracker: Tracker, workspace: Workspace, run_id: str, family: str, duration_s: float | None
) -> None:
    """Log a family's settings, search, models and errors, and end its run.

    `duration_s` is None for a family that was up to date, so that an earlier run did its work.
    """
    params = load_params(workspace.params)
    tracker.log(run_id, provenance(workspace, params) | _model_params(workspace, params, family))
    tracker.log_data(run_id, cohort_name(workspace), data_hash(workspace))
    if family in params.families:
        log_search(tracker, workspace, run_id, family)
        _log_models(tracker, workspace, run_id, family)
        rmse_mgdl = _test_rmse_mgdl(workspace, family)
    else:  # This is persistence, which `evaluate` scores even if `families` does not list it.
        rmse_mgdl = rmse_by_horizon(json.loads(workspace.metrics.read_text())[family])
    log_key_errors(tracker, run_id, rmse_mgdl)
    tracker.log(run_id, tags={"glucast.reused": str(duration_s is None)})
    end_ms = tracker.client.get_run(run_id).info.start_time + int(1000 * (duration_s or 0))
    tracker.client.set_terminated(run_id, "FINISHED" if rmse_mgdl else "FAILED", end_ms)


def log_scores(tracker: Tracker, workspace: Workspace, parent: OpenRun, family: str) -> None:
    """Log all of a family's scores. If it was up to date, its run is first begun and finished."""
    run_id = parent.children.get(family) or begin(tracker, parent.run_id, family)
    if tracker.is_running(run_id):
        finish(tracker, workspace, run_id, family, parent.seconds.get(family))
    is_best = family == read_versioned_json(workspace.best)["best"]
    tracker.log(run_id, metrics=_metrics(workspace, family), tags={"glucast.best": str(is_best)})
    scores = read_table(workspace.scores)
    tracker.log_table(run_id, scores[scores["model"] == family], "scores.csv")


def chosen_params(workspace: Workspace, params: Params, family: str) -> dict[str, float]:
    """Return the settings that the search chose. A median over people is named `KEY.median`."""
    settings = chosen_settings(workspace, family, params.search_space(family))
    if read_trials(workspace, family)["chosen"].sum() > 1:
        return {f"{key}.median": value for key, value in settings.items()}
    return settings


def rmse_by_horizon(model_metrics: dict[str, Any]) -> dict[int, float]:
    """Return the RMSE by horizon in minutes, from one model's part of metrics.json."""
    return {
        int(horizon.removeprefix("h")): measures["rmse_mgdl"]
        for horizon, measures in model_metrics.items()
    }


def log_key_errors(tracker: Tracker, run_id: str, rmse_mgdl: Mapping[int, float]) -> None:
    """Log the RMSE at the headline horizons, and as a curve over all horizons."""
    errors = {f"h{horizon_min}": error for horizon_min, error in rmse_mgdl.items()}
    headline_errors = {
        f"{KEY_GROUP}/rmse_{horizon}": round(errors[horizon], 2)
        for horizon in pick_headline_horizons(list(errors))
    }
    tracker.log(run_id, metrics=headline_errors)
    tracker.log_curve(run_id, f"{KEY_GROUP}/rmse_by_horizon", rmse_mgdl)


def log_search(tracker: Tracker, workspace: Workspace, run_id: str, family: str) -> None:
    """Log every trial as a row of a table, and the best error so far as a curve."""
    trials = read_trials(workspace, family)
    tracker.log_table(run_id, trials, "trials.csv")
    tracker.log_curve(run_id, "validation_rmse_mgdl", best_so_far(trials).to_dict())
    counts = {"trials": len(trials), "failed_trials": trials["failure"].count()}
    link = trials_link(tracker, family)
    tracker.log(run_id, metrics=counts, tags={DESCRIPTION_TAG: link} if link else {})


def log_loss(tracker: Tracker, run_id: str, model_files: list[Path]) -> None:
    """Log the training loss as a curve: the mean over all the networks in the files, if any."""
    curves = [curve for path in model_files for curve in _loss_curves(path)]
    steps = max(map(len, curves), default=0)
    if steps == 0:
        return
    # A network that stopped early stays at its last loss.
    padded_curves = [np.pad(curve, (0, steps - len(curve)), "edge") for curve in curves]
    mean_loss = np.mean(padded_curves, axis=0)
    spans = np.array_split(np.arange(steps), min(steps, MAX_CURVE_POINTS))
    points = {int(span[-1]): mean_loss[span].mean() for span in spans}
    tracker.log_curve(run_id, f"{KEY_GROUP}/{TRAINING_LOSS}", points)


def _loss_curves(model_file: Path) -> list[Floats]:
    """Return the training loss by step of each network in a model's file."""
    curves: list[Floats] = []
    with np.load(model_file) as arrays:
        for key in arrays:
            if key.endswith(TRAINING_LOSS):
                curves.extend(np.atleast_2d(arrays[key]))
    return curves


def _log_models(tracker: Tracker, workspace: Workspace, run_id: str, family: str) -> None:
    """Log a family's model files, and the loss of any networks that this family trained."""
    folder = workspace.family(family).models
    tracker.client.log_artifacts(run_id, str(folder), "model")
    if family not in (ENSEMBLE, Pretrained.name):
        file_names = set(read_versioned_json(folder / "index.json")["files"].values())
        log_loss(tracker, run_id, [folder / name for name in sorted(file_names)])


def _model_params(workspace: Workspace, params: Params, family: str) -> dict[str, Any]:
    """Return a family's name, its fixed and chosen settings, and the ensemble's weights."""
    settings = params.base_model(family).model_dump()
    if family in params.families:
        for key in params.search_space(family):
            del settings[key]
        settings |= chosen_params(workspace, params, family)
    model_params = {"family": family} | {f"model.{key}": value for key, value in settings.items()}
    pooled_file = workspace.family(family).models / "pooled.npz"
    if family == ENSEMBLE and pooled_file.exists():
        ensemble = load(pooled_file)
        assert isinstance(ensemble, Ensemble)
        for member, weight in ensemble.weights().items():
            model_params[f"weight.{member}"] = round(weight, 3)
    return model_params


def _metrics(workspace: Workspace, family: str) -> dict[str, float]:
    """Return a family's measures under MLflow's names, such as `rmse_mgdl/h30`."""
    all_metrics = json.loads(workspace.metrics.read_text())
    failures = read_versioned_json(workspace.failures)["failures"]
    failed_people = {failure["subject"] for failure in failures if failure["model"] == family}
    metrics: dict[str, float] = {"failed_people": len(failed_people)}
    if not all_metrics.get(family):  # It has failed for everyone.
        return metrics
    for horizon, measures in all_metrics[family].items():
        metrics |= {f"{measure}/{horizon}": value for measure, value in measures.items()}
    horizon = headline_horizons(all_metrics)[0]
    for measure in KEY_MEASURES:
        metrics[f"{KEY_GROUP}/{measure}_{horizon}"] = all_metrics[family][horizon][measure]
    metrics[RANKING_METRIC] = mean_ratio(all_metrics, family)
    return metrics


def _test_rmse_mgdl(workspace: Workspace, family: str) -> dict[int, float]:
    """Return a family's test RMSE by horizon, as a mean over people, before `evaluate` has run."""
    folder = workspace.family(family).forecasts
    horizons_min, people_rmse_mgdl = [], []
    for subject, file_name in read_versioned_json(folder / "index.json")["files"].items():
        recording = read_recording(workspace.filled, subject)
        forecasts = Forecasts(recording, **np.load(folder / file_name))
        squared_errors = (forecasts.predicted_mgdl - forecasts.scored_mgdl) ** 2
        people_rmse_mgdl.append(np.sqrt(np.nanmean(squared_errors, axis=0)))
        horizons_min = forecasts.horizons_min.tolist()
    if not people_rmse_mgdl:
        return {}
    return dict(zip(horizons_min, np.mean(people_rmse_mgdl, axis=0), strict=True))

"""One family's part of a run, in MLflow."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from glucast.models import load
from glucast.models.families.ensemble import Ensemble
from glucast.models.families.pretrained import Pretrained
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.storage import TRAINING_LOSS
from glucast.results.headline import cohort_name
from glucast.results.metrics import headline_horizons, headline_of, mean_ratio
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import NOTE, Tracker
from glucast.tasks.tracking.views import KEY, RANKING, trials_link
from glucast.tasks.tuning.trials import best_so_far, chosen_settings, read_trials
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.params import Params, load_params
from glucast.workspace.provenance import data_hash, provenance
from glucast.workspace.store import read_record, read_recording, read_table

KEY_MEASURES = ("rmse_ratio", "coverage_pct")
CURVE_POINTS = 100


def begin(tracker: Tracker, parent: str, name: str) -> str:
    return tracker.start(name, "family", {"mlflow.parentRunId": parent})


def finish(
    tracker: Tracker, workspace: Workspace, run_id: str, name: str, seconds: float | None = None
) -> None:
    """What is known once it has forecast the test period. Without `seconds`, an earlier run did."""
    params = load_params(workspace.params)
    tracker.log(run_id, provenance(workspace, params) | _settings(workspace, params, name))
    tracker.log_data(run_id, cohort_name(workspace), data_hash(workspace))
    errors = _test_rmse_mgdl(workspace, name) if name in params.families else {}
    if name in params.families:
        log_search(tracker, workspace, run_id, name)
        tracker.client.log_artifacts(run_id, str(workspace.family(name).models), "model")
        if name not in (ENSEMBLE, Pretrained.name):
            folder = workspace.family(name).models
            files = set(read_record(folder / "index.json")["files"].values())
            log_loss(tracker, run_id, [folder / file for file in sorted(files)])
    else:  # Persistence, which was scored without being asked for.
        errors = rmse_by_horizon(json.loads(workspace.metrics.read_text())[name])
    log_key_errors(tracker, run_id, errors)
    tracker.log(run_id, tags={"glucast.reused": str(seconds is None)})
    end_ms = tracker.client.get_run(run_id).info.start_time + int(1000 * (seconds or 0))
    tracker.client.set_terminated(run_id, "FINISHED" if errors else "FAILED", end_ms)


def complete(tracker: Tracker, workspace: Workspace, run: OpenRun, name: str) -> None:
    """Add every measure, which takes all the families' forecasts."""
    run_id = run.children.get(name) or begin(tracker, run.run_id, name)
    if tracker.client.get_run(run_id).info.status == "RUNNING":
        finish(tracker, workspace, run_id, name, run.seconds.get(name))
    metrics = json.loads(workspace.metrics.read_text())
    own, failures = metrics.get(name, {}), read_record(workspace.failures)["failures"]
    figures = {f"{key}/{h}": value for h, by_key in own.items() for key, value in by_key.items()}
    figures["failed_people"] = sum(failure["model"] == name for failure in failures)
    if own:
        first = headline_horizons(metrics)[0]
        figures |= {f"{KEY}/{key}_{first}": own[first][key] for key in KEY_MEASURES}
        figures[RANKING] = mean_ratio(metrics, name)
    best = read_record(workspace.best)["best"]
    tracker.log(run_id, {}, figures, {"glucast.best": str(name == best)})
    scores = read_table(workspace.scores)
    tracker.log_table(run_id, scores[scores["model"] == name], "scores.csv")


def chosen_params(workspace: Workspace, params: Params, name: str) -> dict[str, float]:
    """What the search chose. Where it chose for each person, the keys say that they are medians."""
    chosen = chosen_settings(workspace, name, params.search_space(name))
    if read_trials(workspace, name)["chosen"].sum() > 1:
        return {f"{key}.median": value for key, value in chosen.items()}
    return chosen


def rmse_by_horizon(figures: dict[str, Any]) -> dict[int, float]:
    return {int(horizon[1:]): own["rmse_mgdl"] for horizon, own in figures.items()}


def log_key_errors(tracker: Tracker, run_id: str, rmse_mgdl: Mapping[int, float]) -> None:
    shown = headline_of([f"h{horizon}" for horizon in rmse_mgdl])
    tracker.log(run_id, {}, {f"{KEY}/rmse_{h}": round(rmse_mgdl[int(h[1:])], 2) for h in shown})
    tracker.log_curve(run_id, f"{KEY}/rmse_by_horizon", rmse_mgdl)


def log_search(tracker: Tracker, workspace: Workspace, run_id: str, name: str) -> None:
    """Every trial as a row of a table, and the searches' progress as a curve."""
    trials = read_trials(workspace, name)
    tracker.log_table(run_id, trials, "trials.csv")
    tracker.log_curve(run_id, "validation_rmse_mgdl", best_so_far(trials).to_dict())
    counts = {"trials": len(trials), "failed_trials": trials["failure"].count()}
    link = trials_link(tracker, name)
    tracker.log(run_id, {}, counts, {NOTE: link} if link else {})


def log_loss(tracker: Tracker, run_id: str, models: list[Path]) -> None:
    """The mean over the files' networks. One that stopped early stays at its last loss."""
    curves = []
    for path in models:
        with np.load(path) as state:
            keys = [key for key in state if key.endswith(TRAINING_LOSS)]
            curves += [curve for key in keys for curve in np.atleast_2d(state[key])]
    if steps := max(map(len, curves), default=0):
        mean = np.mean([np.pad(own, (0, steps - len(own)), "edge") for own in curves], axis=0)
        spans = np.array_split(np.arange(steps), min(steps, CURVE_POINTS))
        points = {int(span[-1]): mean[span].mean() for span in spans}
        tracker.log_curve(run_id, f"{KEY}/{TRAINING_LOSS}", points)


def _settings(workspace: Workspace, params: Params, name: str) -> dict[str, Any]:
    settings, weights = params.base_model(name).model_dump(), {}
    if name in params.families:
        fixed = {k: value for k, value in settings.items() if k not in params.search_space(name)}
        settings = fixed | chosen_params(workspace, params, name)
    if name == ENSEMBLE and (path := workspace.family(name).models / "pooled.npz").exists():
        model = load(path)
        assert isinstance(model, Ensemble)
        weights = {f"weight.{key}": round(weight, 3) for key, weight in model.weights().items()}
    return {"family": name} | {f"model.{key}": value for key, value in settings.items()} | weights


def _test_rmse_mgdl(workspace: Workspace, name: str) -> dict[int, float]:
    folder = workspace.family(name).forecasts
    errors = []
    for subject, file in read_record(folder / "index.json")["files"].items():
        own = Forecasts(read_recording(workspace.filled, subject), **np.load(folder / file))
        errors.append(np.nanmean((own.predicted_mgdl - own.scored_mgdl) ** 2, axis=0))
    if not errors:
        return {}
    return dict(zip(own.horizons_min.tolist(), np.sqrt(errors).mean(axis=0), strict=True))

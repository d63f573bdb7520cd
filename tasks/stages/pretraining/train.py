"""Stage: train the forecaster on everyone with the best settings, and write its weights.

Its intervals are calibrated on the search's forecasts for the held-out people.
"""

import numpy as np

from glucast.arrays import Floats
from glucast.errors import FitError
from glucast.files import file_stem
from glucast.models.families.pretrained import Pretrained
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.intervals import Calibration
from glucast.models.interface.storage import as_state
from glucast.models.pretraining import Recipe
from glucast.recording import DAY_MIN
from glucast.results.metrics import BASELINE
from glucast.tasks.cohort.studies import PretrainingCohort
from glucast.tasks.execution.stage import Stage
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json


def run(stage: Stage) -> None:
    """Write the weights, and a summary of the data and of the held-out errors."""
    stage.each(_train, [stage])  # `each` limits the fit to one thread, so that it is repeatable.


def _train(stage: Stage) -> None:
    workspace = stage.workspace
    search_folder = workspace.family("pretrained").search
    cohort = PretrainingCohort.of(workspace, stage.params.pretraining)
    (study,) = read_versioned_json(search_folder / "studies.json")["studies"]
    if study["best"] is None:
        raise FitError(f"every search trial failed: {study['trials'][0]['failure']}")
    held_out = [
        Forecasts(person, **np.load(search_folder / f"{file_stem(person.subject)}.npz"))
        for person in cohort.held_out
    ]

    state = Recipe(**study["best"]["settings"]).fit(cohort.everyone, stage.params.seed).state
    # `glucast backtest` has no days to calibrate its baseline on, so that calibration is saved too.
    state |= as_state(BASELINE, Calibration.of([person.persistence for person in held_out]))
    model = Pretrained().with_state(state).with_calibration(Calibration.of(held_out))
    model.save(workspace.pretrained)

    days = sum(person.measured.sum() * person.step_min / DAY_MIN for person in cohort.everyone)
    write_versioned_json(
        workspace.metrics,
        people=len(cohort.everyone),
        held_out_people=len(held_out),
        days=round(days),
        held_out=_scores_by_horizon(held_out),
    )


def _scores_by_horizon(people: list[Forecasts]) -> dict[str, dict[str, float]]:
    """Return the RMSE at each horizon, and its ratio to that of persistence."""
    model_rmses = _mean_rmse_by_horizon(people)
    baseline_rmses = _mean_rmse_by_horizon([person.persistence for person in people])
    rows = zip(people[0].horizons_min, model_rmses, baseline_rmses, strict=True)
    return {
        f"h{horizon_min}": {"rmse_mgdl": rmse, "rmse_ratio": rmse / baseline_rmse}
        for horizon_min, rmse, baseline_rmse in rows
    }


def _mean_rmse_by_horizon(people: list[Forecasts]) -> Floats:
    person_rmses = [np.sqrt(np.nanmean(person.errors_mgdl**2, axis=0)) for person in people]
    return np.nanmean(person_rmses, axis=0)

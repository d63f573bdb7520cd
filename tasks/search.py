"""Stage: choose a family's settings on the validation period, with seeded Optuna studies.

A pooled family has one study. A personal family has one for each person.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from glucast.errors import FitError
from glucast.models import Forecaster, family
from glucast.models.shared.forecaster import Range
from glucast.tasks.parallel import reason_for
from glucast.tasks.params import Params
from glucast.tasks.stage import Stage
from glucast.tasks.store import Person, read_person, subjects_in, write_record
from glucast.tasks.workspace import Workspace
from glucast.windows import readings_ahead

RANDOM_TRIALS = 5


@dataclass(frozen=True)
class Trial:
    settings: dict[str, Any]
    """All of the family's settings, searched or not."""
    rmse_mgdl: float | None = None
    failure: str | None = None


def run(stage: Stage) -> None:
    subjects = subjects_in(stage.workspace.windows)
    groups = [subjects] if family(stage.family).pooled else [[subject] for subject in subjects]
    studies = stage.each(partial(_study, stage.workspace, stage.params, stage.family), groups)
    write_record(stage.workspace.searches / f"{stage.family}.json", studies=studies)


def _study(workspace: Workspace, params: Params, name: str, subjects: list[str]) -> dict[str, Any]:
    trials = search([read_person(workspace, subject) for subject in subjects], params, name)
    finished = [trial for trial in trials if trial.failure is None]
    best = min(finished, key=lambda trial: trial.rmse_mgdl or 0, default=None)
    return {
        "subjects": subjects,
        "best": asdict(best) if best else None,
        "trials": [asdict(trial) for trial in trials],
    }


def search(people: Sequence[Person], params: Params, name: str) -> list[Trial]:
    """Every trial of one study. The first has the family's defaults."""
    base = params.base_model(name).model_dump()
    space = {key: _distribution(bounds) for key, bounds in params.search_space(name).items()}
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=params.seed, n_startup_trials=RANDOM_TRIALS)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial({key: base[key] for key in space})

    trials: list[Trial] = []
    for _ in range(params.search.trials if space else 1):
        asked = study.ask(space)
        settings = base | asked.params
        # A small space gets the same point suggested twice, and it would score the same.
        trial = next((done for done in trials if done.settings == settings), None)
        trial = trial or _try(family(name)(**settings), people, params)
        trials.append(trial)
        if trial.rmse_mgdl is None:
            study.tell(asked, state=TrialState.FAIL)
            continue
        study.tell(asked, trial.rmse_mgdl)
        if trial.rmse_mgdl <= params.search.target_rmse_mgdl:
            break
    return trials


def _distribution(bounds: Range) -> BaseDistribution:
    if isinstance(bounds.low, int) and isinstance(bounds.high, int):
        return IntDistribution(bounds.low, bounds.high, log=bounds.log)
    return FloatDistribution(bounds.low, bounds.high, log=bounds.log)


def _try(model: Forecaster, people: Sequence[Person], params: Params) -> Trial:
    try:
        model.fit([person.training for person in people], params.seed)
        errors = [_validation_rmse(model, person, params.horizons_min) for person in people]
    except Exception as error:
        return Trial(model.model_dump(), failure=reason_for(error))
    return Trial(model.model_dump(), rmse_mgdl=float(np.mean(errors)))


def _validation_rmse(model: Forecaster, person: Person, horizons_min: list[int]) -> float:
    """The mean over horizons, on a recording that ends before the test period."""
    recording, origins = person.final.recording, person.validation_origins
    actual = readings_ahead(recording, origins, np.array(horizons_min) // recording.step_min)
    scored = np.isfinite(actual).any(axis=0)
    if not scored.any():
        raise FitError("the validation period has no reading to score")
    errors = (model.forecast(recording, origins, horizons_min) - actual)[:, scored]
    return float(np.sqrt(np.nanmean(errors**2, axis=0)).mean())

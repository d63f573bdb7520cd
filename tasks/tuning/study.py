"""One seeded Optuna study of a family's settings, scored on the validation period."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from glucast.errors import FitError
from glucast.models import Forecaster
from glucast.models.backtest import backtest_person
from glucast.models.interface.forecaster import Range
from glucast.models.interface.forecasts import Forecasts, mean_rmse_mgdl
from glucast.tasks.execution.failures import reason_for
from glucast.windows import Windows
from glucast.workspace.params import Params
from glucast.workspace.store import Person, write_validation

RANDOM_TRIALS = 5

Attempt = Callable[[Forecaster], list[Forecasts]]
"""Fits a model, and gives each person's forecasts for days that it was not fitted on."""


@dataclass(frozen=True)
class Trial:
    settings: dict[str, Any]
    """All of the family's settings, searched or not."""
    rmse_mgdl: float | None = None
    failure: str | None = None


@dataclass(frozen=True)
class Study:
    trials: list[Trial]
    best: Trial | None
    model: Forecaster | None
    forecasts: list[Forecasts]
    """These two are the best trial's."""

    def save(self, folder: Path, subjects: list[str]) -> dict[str, Any]:
        """Write the forecasts, and give the study's entry in studies.json."""
        for forecasts in self.forecasts:
            write_validation(folder, forecasts)
        return {
            "subjects": subjects,
            "best": asdict(self.best) if self.best else None,
            "trials": [asdict(trial) for trial in self.trials],
        }


def validate(
    training: Sequence[Windows], people: Sequence[Person], params: Params, model: Forecaster
) -> list[Forecasts]:
    return validation_forecasts(model.fit(training, params.seed), people, params)


def validation_forecasts(
    model: Forecaster, people: Sequence[Person], params: Params
) -> list[Forecasts]:
    """On recordings that end before the test period."""
    return [
        backtest_person(
            model, person.final.recording, person.validation_origins, params.horizons_min
        )
        for person in people
        if len(person.validation_origins)
    ]


def search(
    attempt: Attempt,
    model: Forecaster,
    fixed: Collection[str],
    params: Params,
    budget: int,
    stored: optuna.Study,
) -> Study:
    """One study of the settings that are not fixed. Its first trial has the model's own.

    A sampler's random state is not stored. So it starts afresh and is told the stored results,
    whereupon it asks for what it would have, had it never been stopped.
    """
    base = model.model_dump()
    space = {k: _distribution(own) for k, own in model.search_space().items() if k not in fixed}
    sampler = optuna.samplers.TPESampler(seed=params.seed, n_startup_trials=RANDOM_TRIALS)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial({key: base[key] for key in space})

    known = [Trial(base | t.params, t.value, t.user_attrs.get("failure")) for t in stored.trials]
    trials: list[Trial] = []
    best, best_model, best_forecasts, least_rmse = None, None, [], np.inf
    for number in range(budget if space else 1):
        asked = study.ask(space)
        settings = base | asked.params
        # A small space also gets the same point suggested twice, and it would score the same.
        trial = next((done for done in (*known, *trials) if done.settings == settings), None)
        tried, forecasts = type(model)(**settings), list[Forecasts]()
        if trial is None:
            trial, forecasts = _try(attempt, tried)
        trials.append(trial)
        if trial.failure is not None:
            asked.set_user_attr("failure", trial.failure)
        state = TrialState.FAIL if trial.rmse_mgdl is None else TrialState.COMPLETE
        told = study.tell(asked, trial.rmse_mgdl, state)
        if number >= len(known):
            stored.add_trial(told)
        if trial.rmse_mgdl is not None and trial.rmse_mgdl < least_rmse:
            best, best_model, best_forecasts, least_rmse = trial, tried, forecasts, trial.rmse_mgdl
        if least_rmse <= params.search.target_rmse_mgdl:
            break
    if best_model and not best_forecasts:  # Only its error was stored.
        best_forecasts = attempt(best_model)
    return Study(trials, best, best_model, best_forecasts)


def _distribution(bounds: Range) -> BaseDistribution:
    if isinstance(bounds.low, int) and isinstance(bounds.high, int):
        return IntDistribution(bounds.low, bounds.high, log=bounds.log)
    return FloatDistribution(bounds.low, bounds.high, log=bounds.log)


def _try(attempt: Attempt, model: Forecaster) -> tuple[Trial, list[Forecasts]]:
    try:
        if not (forecasts := attempt(model)):
            raise FitError("the validation period has no reading to score")
    except Exception as error:
        return Trial(model.model_dump(), failure=reason_for(error)), []
    return Trial(model.model_dump(), rmse_mgdl=mean_rmse_mgdl(forecasts)), forecasts

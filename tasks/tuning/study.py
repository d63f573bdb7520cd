"""One seeded Optuna study of a family's settings, scored on the validation period."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from glucast.errors import FitError
from glucast.models import Forecaster
from glucast.models.backtest import backtest_person
from glucast.models.interface.forecaster import Range
from glucast.models.interface.forecasts import Forecasts, mean_rmse_mgdl
from glucast.tasks.execution.failures import failure_reason
from glucast.windows import Windows
from glucast.workspace.params.schema import Params
from glucast.workspace.store import Person, write_validation

RANDOM_TRIALS = 5

Validator = Callable[[Forecaster], list[Forecasts]]
"""A function that fits a model, and returns each person's forecasts for unseen days."""


@dataclass(frozen=True)
class Trial:
    """The settings that were tried, with their validation error or the reason that they failed."""

    settings: dict[str, Any]
    """All of the family's settings, whether they were searched or not."""
    rmse_mgdl: float | None = None
    failure: str | None = None


@dataclass
class Study:
    """A search's trials, and its best trial's model and validation forecasts."""

    trials: list[Trial] = field(default_factory=list)
    best: Trial | None = None
    model: Forecaster | None = None
    forecasts: list[Forecasts] = field(default_factory=list)

    @property
    def best_rmse_mgdl(self) -> float:
        """The lowest validation error so far, which is infinite until a trial has succeeded."""
        if self.best is None or self.best.rmse_mgdl is None:
            return np.inf
        return self.best.rmse_mgdl

    def add(self, trial: Trial, model: Forecaster, forecasts: list[Forecasts]) -> None:
        """Add a trial, and keep its model and forecasts if it is the best so far."""
        self.trials.append(trial)
        if trial.rmse_mgdl is not None and trial.rmse_mgdl < self.best_rmse_mgdl:
            self.best, self.model, self.forecasts = trial, model, forecasts

    def save(self, folder: Path, subjects: list[str]) -> dict[str, Any]:
        """Write the validation forecasts, and return the study's entry for studies.json."""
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
    """Fit a model on the training windows, and return its validation forecasts for the people."""
    return validation_forecasts(model.fit(training, params.seed), people, params)


def validation_forecasts(
    model: Forecaster, people: Sequence[Person], params: Params
) -> list[Forecasts]:
    """Backtest a model on each person's validation period, with the test period cut off."""
    return [
        backtest_person(
            model, person.final.recording, person.validation_origins, params.horizons_min
        )
        for person in people
        if len(person.validation_origins)
    ]


def search(
    validator: Validator,
    base_model: Forecaster,
    fixed_settings: Collection[str],
    params: Params,
    max_trials: int,
    stored_study: optuna.Study,
) -> Study:
    """Search the settings that are not fixed. The first trial has those of `base_model`.

    Each finished trial is added to `stored_study`, from which a killed search resumes. Optuna does
    not store a sampler's random state. So the sampler always starts afresh and is told the stored
    results, after which it suggests just what it would have if the search had never stopped.
    """
    base_settings = base_model.model_dump()
    space = {
        name: _distribution(bounds)
        for name, bounds in base_model.search_space().items()
        if name not in fixed_settings
    }
    optimizer = _new_optimizer(params.seed, {name: base_settings[name] for name in space})
    stored_trials = [_from_optuna(trial, base_settings) for trial in stored_study.trials]

    study = Study()
    for number in range(max_trials if space else 1):
        suggestion = optimizer.ask(space)
        settings = base_settings | suggestion.params
        model = type(base_model)(**settings)
        # Reuse the result of a stored trial, or of a point that a small space has suggested before.
        trial = _find_trial([*stored_trials, *study.trials], settings)
        forecasts: list[Forecasts] = []
        if trial is None:
            trial, forecasts = _run_trial(validator, model)
        study.add(trial, model, forecasts)

        finished_trial = _tell_result(optimizer, suggestion, trial)
        if number >= len(stored_trials):
            stored_study.add_trial(finished_trial)
        if study.best_rmse_mgdl <= params.search.target_rmse_mgdl:
            break

    if study.model and not study.forecasts:  # The best is a stored trial, which has only its error.
        study.forecasts = validator(study.model)
    return study


def _new_optimizer(seed: int, first_settings: dict[str, Any]) -> optuna.Study:
    """Return an Optuna study in memory, whose first suggestion is the given settings."""
    sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=RANDOM_TRIALS)
    optimizer = optuna.create_study(sampler=sampler)
    optimizer.enqueue_trial(first_settings)
    return optimizer


def _distribution(bounds: Range) -> BaseDistribution:
    if isinstance(bounds.low, int) and isinstance(bounds.high, int):
        return IntDistribution(bounds.low, bounds.high, log=bounds.log)
    return FloatDistribution(bounds.low, bounds.high, log=bounds.log)


def _from_optuna(trial: FrozenTrial, base_settings: dict[str, Any]) -> Trial:
    return Trial(base_settings | trial.params, trial.value, trial.user_attrs.get("failure"))


def _find_trial(trials: Sequence[Trial], settings: dict[str, Any]) -> Trial | None:
    return next((trial for trial in trials if trial.settings == settings), None)


def _run_trial(validator: Validator, model: Forecaster) -> tuple[Trial, list[Forecasts]]:
    """Fit and score a model. If the model fails, that is the trial's result."""
    try:
        forecasts = validator(model)
        if not forecasts:
            raise FitError("the validation period has no reading to score")
    except Exception as error:
        return Trial(model.model_dump(), failure=failure_reason(error)), []
    return Trial(model.model_dump(), rmse_mgdl=mean_rmse_mgdl(forecasts)), forecasts


def _tell_result(optimizer: optuna.Study, suggestion: optuna.Trial, trial: Trial) -> FrozenTrial:
    """Tell the optimiser how its suggestion did, and return its record of the trial."""
    if trial.failure is not None:
        suggestion.set_user_attr("failure", trial.failure)
    state = TrialState.FAIL if trial.rmse_mgdl is None else TrialState.COMPLETE
    return optimizer.tell(suggestion, trial.rmse_mgdl, state)

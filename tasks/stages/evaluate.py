"""Stage: choose the best family on validation days, and score them all on the test period.

A family has up to two sets of test forecasts, which the stored files call its "uses". The use
`files` is by the model that was trained on the person, and `held_out` is by one that was not.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from glucast.files import write_json
from glucast.models import Forecaster
from glucast.models.families.persistence import Persistence
from glucast.models.families.pretrained import SHIPPED, Pretrained
from glucast.models.interface.forecasts import Forecasts, mean_rmse_mgdl
from glucast.models.interface.intervals import Calibration
from glucast.recording import Recording
from glucast.results.headline import headline
from glucast.results.metrics import ALARMS, BASELINE
from glucast.results.scores import ForecastScores
from glucast.results.tables import write_forecast_tables, write_scores
from glucast.tasks.cohort.panel import panel_of
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.testing import backtest_test_days, forecasts_file, load_cached
from glucast.tasks.tuning.study import validation_forecasts
from glucast.times import Offset, offsets_of
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.params.schema import Params
from glucast.workspace.store import (
    read_people,
    read_person,
    read_recording,
    read_validations,
    subjects_in,
)
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json


@dataclass(frozen=True, repr=False)
class PersonEvaluation:
    """Every model's scores for one person."""

    subject: str
    test_scores: ForecastScores
    validation_rmse_mgdl: dict[str, float]
    was_pretrained_on: bool
    utc_offsets: set[Offset]


def run(stage: Stage) -> None:
    """Write the result tables, the metrics, the name of the best family, and all failures."""
    workspace, params = stage.workspace, stage.params
    subjects = subjects_in(workspace.windows)
    # Persistence is in every table. If it is not among the families, it is run here.
    baseline = None if BASELINE in params.families else _fit_baseline(workspace, params, subjects)
    models = list(dict.fromkeys([*params.families, BASELINE]))
    people = stage.each(partial(_evaluate_person, workspace, params, baseline), subjects)

    validation_rmse_mgdl = _mean_validation_rmse_mgdl(people, models)
    best = min(validation_rmse_mgdl, key=lambda model: validation_rmse_mgdl[model])
    test_scores = [person.test_scores for person in people]
    metrics = write_scores(workspace, test_scores, models, best, params.seed)
    write_json(workspace.headline, headline(metrics, list(metrics[ALARMS])))

    write_forecast_tables(
        workspace,
        _scored_forecasts(stage, baseline, models, people, "files"),
        _scored_forecasts(stage, baseline, models, people, "held_out"),
        {offset for person in people for offset in person.utc_offsets},
    )
    write_versioned_json(
        workspace.best,
        best=best,
        validation_rmse_mgdl=validation_rmse_mgdl,
        pretrained_on=[person.subject for person in people if person.was_pretrained_on],
    )
    write_versioned_json(workspace.failures, failures=_all_failures(workspace, params))


def _fit_baseline(workspace: Workspace, params: Params, subjects: list[str]) -> Forecaster:
    """Make the persistence model, with intervals that are calibrated on validation days."""
    model = Persistence().with_state({})
    panel = read_people(workspace, panel_of(subjects, params.seed))
    return model.with_calibration(Calibration.of(validation_forecasts(model, panel, params)))


def _evaluate_person(
    workspace: Workspace, params: Params, baseline: Forecaster | None, subject: str
) -> PersonEvaluation:
    """Score every model's test and validation forecasts for one person."""
    person = read_person(workspace, subject)
    test = _read_test_forecasts(workspace, params.families, "files", person.recording)
    held_out = _read_test_forecasts(workspace, params.families, "held_out", person.recording)
    validation = {
        model: [forecasts]
        for model, forecasts in read_validations(workspace, test, subject).items()
    }
    if baseline:
        test[BASELINE] = backtest_test_days(baseline, person, params.horizons_min)
        validation[BASELINE] = validation_forecasts(baseline, [person], params)

    was_pretrained_on = _was_pretrained_on(workspace, params, person.recording)
    if was_pretrained_on:
        # The pre-trained model and the ensemble have seen this person, so neither is held out.
        held_out.pop(Pretrained.name, None)
        held_out.pop(ENSEMBLE, None)
    return PersonEvaluation(
        subject,
        ForecastScores.of(test, held_out),
        {model: mean_rmse_mgdl(forecasts) for model, forecasts in validation.items() if forecasts},
        was_pretrained_on,
        set(offsets_of(person.recording)),
    )


def _read_test_forecasts(
    workspace: Workspace, families: list[str], use: str, recording: Recording
) -> dict[str, Forecasts]:
    """Read one person's test forecasts by each of the families that has any."""
    forecasts = {}
    for family in families:
        path = workspace.family(family).forecasts / forecasts_file(use, recording.subject)
        if path.exists():
            forecasts[family] = Forecasts(recording, **np.load(path))
    return forecasts


def _mean_validation_rmse_mgdl(
    people: list[PersonEvaluation], models: list[str]
) -> dict[str, float]:
    """Return the mean validation error of each model that forecast for the most people.

    The other models are left out, since one must not look better for failing on hard people.
    """
    errors = pd.DataFrame([person.validation_rmse_mgdl for person in people], columns=models)
    people_counts = errors.count()
    return errors.mean()[people_counts == people_counts.max()].to_dict()


def _scored_forecasts(
    stage: Stage,
    baseline: Forecaster | None,
    models: list[str],
    people: list[PersonEvaluation],
    use: str,
) -> Iterator[tuple[str, Forecasts]]:
    """Yield each model's name with the forecasts that were scored, for one person at a time."""
    workspace, horizons_min = stage.workspace, stage.params.horizons_min
    for model in models:
        for evaluation in people:
            test_scores = evaluation.test_scores
            scores = test_scores.table if use == "files" else test_scores.held_out
            if len(scores) == 0 or model not in scores["model"].array:
                continue
            if baseline and model == BASELINE:
                person = read_person(workspace, evaluation.subject)
                yield model, backtest_test_days(baseline, person, horizons_min, probe=False)
            else:
                recording = read_recording(workspace.filled, evaluation.subject)
                yield model, _read_test_forecasts(workspace, [model], use, recording)[model]


def _was_pretrained_on(workspace: Workspace, params: Params, recording: Recording) -> bool:
    """Tell whether a pre-trained model that this run uses has learnt from the person."""
    path = workspace.family(Pretrained.name).models / "pooled.npz"
    if Pretrained.name in params.families and path.exists():
        return load_cached(path).was_pretrained_on(recording)
    # The shipped `risk` learnt from the same people as the shipped forecaster.
    return "risk" in params.alarms.policies and load_cached(SHIPPED).was_pretrained_on(recording)


def _all_failures(workspace: Workspace, params: Params) -> list[dict[str, str]]:
    """Gather the failures of every family and alarm policy."""
    folders = [workspace.family(family).forecasts for family in params.families]
    failures = []
    for folder in [*folders, workspace.policies]:
        failures += read_versioned_json(folder / "index.json")["failures"]
    return failures

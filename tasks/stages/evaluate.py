"""Stage: choose the best family on validation days, and score them all on the test period."""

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
from glucast.tasks.families.testing import backtest_test_days, forecasts_file, opened
from glucast.tasks.tuning.study import validation_forecasts
from glucast.times import Offset, offsets_of
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.params import Params
from glucast.workspace.store import (
    read_people,
    read_person,
    read_record,
    read_recording,
    read_validations,
    subjects_in,
    write_record,
)


@dataclass(frozen=True, repr=False)
class Outcome:
    scored: ForecastScores
    validation_rmse_mgdl: dict[str, float]
    was_pretrained_on: bool
    offsets: set[Offset]


def run(stage: Stage) -> None:
    workspace, params = stage.workspace, stage.params
    subjects = subjects_in(workspace.windows)
    # It stands in every table, asked for or not.
    baseline = None if BASELINE in params.families else _baseline(workspace, params, subjects)
    people = stage.each(partial(_outcome, workspace, params, baseline), subjects)
    models = list(dict.fromkeys([*params.families, BASELINE]))

    # A family must not look better for failing on hard people.
    validation = pd.DataFrame([own.validation_rmse_mgdl for own in people], columns=models)
    errors = validation.mean()[validation.count() == validation.count().max()].to_dict()
    best = min(errors, key=errors.__getitem__)
    metrics = write_scores(workspace, [own.scored for own in people], models, best, params.seed)
    write_json(workspace.headline, headline(metrics, list(metrics[ALARMS])))

    def backtests(use: str) -> Iterator[tuple[str, Forecasts]]:
        for name in models:
            for subject, own in zip(subjects, people, strict=True):
                scores = own.scored.known if use == "files" else own.scored.held_out
                if len(scores) and name in scores["model"].array:
                    yield name, _backtest(workspace, params, baseline, name, use, subject)

    offsets = set[Offset]().union(*(own.offsets for own in people))
    write_forecast_tables(workspace, backtests("files"), backtests("held_out"), offsets)
    seen = [subject for subject, own in zip(subjects, people, strict=True) if own.was_pretrained_on]
    write_record(workspace.best, best=best, validation_rmse_mgdl=errors, pretrained_on=seen)
    folders = [*(workspace.family(name).forecasts for name in params.families), workspace.policies]
    failures = [own for f in folders for own in read_record(f / "index.json")["failures"]]
    write_record(workspace.failures, failures=failures)


def _baseline(workspace: Workspace, params: Params, subjects: list[str]) -> Forecaster:
    model, panel = Persistence().with_state({}), panel_of(subjects, params.seed)
    unseen = validation_forecasts(model, read_people(workspace, panel), params)
    return model.with_calibration(Calibration.of(unseen))


def _outcome(
    workspace: Workspace, params: Params, baseline: Forecaster | None, subject: str
) -> Outcome:
    person = read_person(workspace, subject)
    known, held_out = (
        {
            name: Forecasts(person.recording, **np.load(path))
            for name in params.families
            if (path := workspace.family(name).forecasts / forecasts_file(use, subject)).exists()
        }
        for use in ("files", "held_out")
    )
    validation = {name: [own] for name, own in read_validations(workspace, known, subject).items()}
    if baseline:
        known[BASELINE] = backtest_test_days(baseline, person, params.horizons_min)
        validation[BASELINE] = validation_forecasts(baseline, [person], params)
    if seen := _was_pretrained_on(workspace, params, person.recording):  # They are no stranger.
        held_out = {n: own for n, own in held_out.items() if n not in (Pretrained.name, ENSEMBLE)}
    errors = {name: mean_rmse_mgdl(own) for name, own in validation.items() if own}
    return Outcome(
        ForecastScores.of(known, held_out), errors, seen, set(offsets_of(person.recording))
    )


def _backtest(
    workspace: Workspace,
    params: Params,
    baseline: Forecaster | None,
    name: str,
    use: str,
    subject: str,
) -> Forecasts:
    if baseline and name == BASELINE:
        person = read_person(workspace, subject)
        return backtest_test_days(baseline, person, params.horizons_min, probe=False)
    path = workspace.family(name).forecasts / forecasts_file(use, subject)
    return Forecasts(read_recording(workspace.filled, subject), **np.load(path))


def _was_pretrained_on(workspace: Workspace, params: Params, recording: Recording) -> bool:
    path = workspace.family(Pretrained.name).models / "pooled.npz"
    if Pretrained.name in params.families and path.exists():
        return opened(path).was_pretrained_on(recording)
    # The shipped `risk` learnt from the same people as the shipped forecaster.
    return "risk" in params.alarms.policies and opened(SHIPPED).was_pretrained_on(recording)

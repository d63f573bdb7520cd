"""Backtesting the champion and a challenger on recent days that neither was fitted on."""

from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from glucast.arrays import Ints
from glucast.errors import FitError, InputError
from glucast.models import Forecaster
from glucast.models.backtest import backtest_person
from glucast.models.interface.forecasts import Forecasts
from glucast.recording import Recording
from glucast.tasks.champion.verdict import PersonErrors, SkipReason, Verdict, judge
from glucast.tasks.execution.stage import Stage
from glucast.windows import WARM_UP_MIN
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle
from glucast.workspace.store import Person, read_person, subjects_in
from glucast.workspace.versioned_files import read_versioned_json


def hold_contest(stage: Stage, champion: Bundle, challenger: Bundle) -> Verdict:
    """Backtest both models for everyone in the workspace, and decide between them."""
    workspace = stage.workspace
    subjects = subjects_in(workspace.windows)
    # Someone who is new to the champion may be one of its departed people under another name. So we
    # assume that the champion was fitted on a new person up to the latest of those people's times.
    departed_people_times = [
        time for subject, time in champion.card.fitted_until.items() if subject not in subjects
    ]
    compare = partial(
        _compare_for_person,
        workspace,
        champion.folder,
        challenger.folder,
        max(departed_people_times, default=None),
        stage.params.horizons_min,
    )
    outcomes = stage.each(compare, subjects)
    for subject in read_versioned_json(workspace.ingest_report)["skipped"]:
        if subject in champion.card.files and not challenger.forecaster(subject):
            outcomes.append("unknown to the challenger")

    verdict = judge(outcomes, champion.card, stage.params.retraining)
    new_people = len(set(subjects) - champion.card.files.keys())
    return replace(verdict, figures=verdict.figures | {"new_people": new_people})


def _compare_for_person(
    workspace: Workspace,
    champion_folder: Path,
    challenger_folder: Path,
    new_people_fitted_until: str | None,
    horizons_min: list[int],
    subject: str,
) -> PersonErrors | SkipReason:
    """Return both models' errors for one person, or the reason why they cannot be compared."""
    person = read_person(workspace, subject)
    recording = person.recording
    champion = _open_bundle(champion_folder)
    fitted_until = champion.card.fitted_until.get(subject, new_people_fitted_until)
    origins = _unseen_origins(person, fitted_until)

    champion_model = champion.forecaster(subject)
    if champion_model is None:
        return "unknown to the champion"
    champion_horizons_min = champion_model.calibration.horizons_min.tolist()
    horizons_min = [horizon for horizon in horizons_min if horizon in champion_horizons_min]
    if horizons_min:
        targets = origins[recording.slots(min(horizons_min)) :]
        if not recording.measured[targets].any():
            return "no unseen reading"
    champion_forecasts = _try_backtest(champion_model, recording, origins, horizons_min)
    if champion_forecasts is None:
        return "unknown to the champion"

    challenger_model = _open_bundle(challenger_folder).forecaster(subject)
    challenger_forecasts = _try_backtest(challenger_model, recording, origins, horizons_min)
    if challenger_forecasts is None:
        return "unknown to the challenger"
    return PersonErrors.of(
        {
            "champion": champion_forecasts,
            "challenger": challenger_forecasts,
            "persistence": champion_forecasts.persistence,
        }
    )


def _unseen_origins(person: Person, champion_fitted_until: str | None) -> Ints:
    """Return the origins of the challenger's test period that are also new to the champion."""
    recording, start = person.recording, person.split.test_start
    if champion_fitted_until:
        seen_slots = np.flatnonzero(recording.local_times <= np.datetime64(champion_fitted_until))
        start = max(start, seen_slots.max(initial=-1) + 1)
    return np.arange(start + recording.slots(WARM_UP_MIN), len(recording))


@lru_cache(maxsize=2)
def _open_bundle(folder: Path) -> Bundle:
    """Open a bundle once in each worker. Its folder is named by its hash, so it cannot go stale."""
    return Bundle(folder)


def _try_backtest(
    model: Forecaster | None, recording: Recording, origins: Ints, horizons_min: list[int]
) -> Forecasts | None:
    if model is None:
        return None
    try:
        return backtest_person(model, recording, origins, horizons_min)
    except (FitError, InputError):  # It diverged, or was fitted for other steps or horizons.
        return None

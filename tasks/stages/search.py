"""Stage: choose a family's settings on the validation period, with seeded Optuna studies.

A pooled family has one study. A personal family has one for each person. The best trial's
forecasts are kept: the model had not seen those days, so they calibrate intervals, weigh the
ensemble and choose the best family.
"""

import shutil
from functools import partial
from pathlib import Path
from typing import Any

from glucast.files import replacing
from glucast.models import family
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tuning.journal import Journal
from glucast.tasks.tuning.study import search, validate
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.params import Params
from glucast.tasks.workspace.store import (
    person_file,
    read_person,
    subjects_in,
    write_record,
)


def run(stage: Stage) -> None:
    workspace, name, budget = stage.workspace, stage.family, stage.params.search
    subjects = subjects_in(workspace.windows)
    groups, trials = [[subject] for subject in subjects], budget.trials
    if family(name).pooled:
        groups, trials = [subjects], min(trials, budget.pooled_trials)
    with replacing(workspace.family(name).search) as folder:
        folder.mkdir()
        studies = stage.each(partial(_study, workspace, stage.params, name, trials, folder), groups)
        write_record(folder / "studies.json", studies=studies)
    shutil.rmtree(workspace.trials / name, ignore_errors=True)


def _study(
    workspace: Workspace, params: Params, name: str, trials: int, folder: Path, subjects: list[str]
) -> dict[str, Any]:
    people = [read_person(workspace, subject) for subject in subjects]
    inputs = [person_file(f, s) for f in (workspace.filled, workspace.windows) for s in subjects]
    recordings = [person.final.recording for person in people]
    journal = Journal.of(workspace, params, f"search@{name}", recordings, inputs)

    attempt = partial(journal.recalled, partial(validate, people, params))
    study = search(attempt, params.base_model(name), params.fixed_settings(name), params, trials)
    return study.save(folder, subjects)

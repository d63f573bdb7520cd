"""Stage: choose a family's settings on the validation period, with seeded Optuna studies.

A pooled family has one study. A personal family has one for each person. The best trial's
forecasts are kept: the model had not seen those days, so they calibrate intervals, weigh the
ensemble and choose the best family.
"""

from functools import partial
from pathlib import Path
from typing import Any

from glucast.files import replacing
from glucast.models import family
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tuning.storage import POOLED, StudyFile, searching
from glucast.tasks.tuning.study import search, validate
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.params import Params
from glucast.tasks.workspace.store import (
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
    with (
        searching(workspace, stage.params, name) as file,
        replacing(workspace.family(name).search) as folder,
    ):
        folder.mkdir()
        work = partial(_study, workspace, stage.params, name, trials, file, folder)
        write_record(folder / "studies.json", studies=stage.each(work, groups))


def _study(
    workspace: Workspace,
    params: Params,
    name: str,
    trials: int,
    file: StudyFile,
    folder: Path,
    subjects: list[str],
) -> dict[str, Any]:
    attempt = partial(validate, [read_person(workspace, subject) for subject in subjects], params)
    model, fixed = params.base_model(name), params.fixed_settings(name)
    stored = file.study(POOLED if model.pooled else subjects[0])
    return search(attempt, model, fixed, params, trials, stored).save(folder, subjects)

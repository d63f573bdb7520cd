"""Stage: choose a family's settings on the validation period, with seeded Optuna studies.

A pooled family has one study. A personal family has one for each person. The best trial's
forecasts are kept: the model had not seen those days, so they calibrate intervals, weigh the
ensemble and choose the best family.
"""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from glucast.errors import FitError
from glucast.files import replacing, scratch
from glucast.models import family
from glucast.on_demand import OnDemand
from glucast.tasks.cohort.panel import panel_of
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.testing import opened
from glucast.tasks.tuning.storage import POOLED, StudyFile, searching
from glucast.tasks.tuning.study import search, validate, validation_forecasts
from glucast.workspace import Workspace
from glucast.workspace.params import Params
from glucast.workspace.store import read_person, subjects_in, write_record, write_validation


def run(stage: Stage) -> None:
    workspace, params, name = stage.workspace, stage.params, stage.family
    subjects = subjects_in(workspace.windows)
    with (
        searching(workspace, params, name) as file,
        replacing(workspace.family(name).search) as out,
    ):
        out.mkdir()
        if family(name).pooled:
            studies = stage.each(partial(_pooled, stage, file, out), [subjects])
        else:
            studies = stage.each(partial(_personal, workspace, params, name, file, out), subjects)
        write_record(out / "studies.json", studies=studies)


def _personal(
    workspace: Workspace, params: Params, name: str, file: StudyFile, folder: Path, subject: str
) -> dict[str, Any]:
    person = read_person(workspace, subject)
    attempt = partial(validate, [person.training], [person], params)
    model, fixed = params.base_model(name), params.fixed_settings(name)
    study = search(attempt, model, fixed, params, params.search.trials, file.study(subject))
    return study.save(folder, [subject])


def _pooled(stage: Stage, file: StudyFile, folder: Path, subjects: list[str]) -> dict[str, Any]:
    """Trials are judged on the panel. Only the best forecasts for everyone else."""
    workspace, params, name = stage.workspace, stage.params, stage.family
    training = OnDemand(lambda subject: read_person(workspace, subject).training, subjects)
    panel = panel_of(subjects, params.seed)
    attempt = partial(validate, training, [read_person(workspace, own) for own in panel], params)
    model, fixed = params.base_model(name), params.fixed_settings(name)
    trials = min(params.search.trials, params.search.pooled_trials)
    study = search(attempt, model, fixed, params, trials, file.study(POOLED))
    if study.model and (others := sorted(set(subjects) - set(panel))):
        with scratch(workspace.internal / "search") as place:
            study.model.save(best := place / f"{name}.npz")
            stage.each(partial(_validate, workspace, params, best, folder), others)
    return study.save(folder, subjects)


def _validate(
    workspace: Workspace, params: Params, model: Path, folder: Path, subject: str
) -> None:
    with suppress(FitError):  # It diverged. With someone missing, it cannot be chosen as the best.
        for own in validation_forecasts(opened(model), [read_person(workspace, subject)], params):
            write_validation(folder, own)

"""Stage: choose a family's settings on the validation period, with seeded Optuna studies.

A pooled family has one study, and a personal family has one for each person. The best trial's
validation forecasts are saved. Since its model had not seen those days, later stages use them to
calibrate intervals, to weigh the ensemble's members and to choose the best family.
"""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from glucast.errors import FitError
from glucast.files import atomic_write, scratch_folder
from glucast.models import family
from glucast.on_demand import OnDemand
from glucast.tasks.cohort.panel import panel_of
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.people import person_reader
from glucast.tasks.families.testing import load_cached
from glucast.tasks.tuning.storage import POOLED, StudyFile, open_study_file
from glucast.tasks.tuning.study import search, validate, validation_forecasts
from glucast.workspace import Workspace
from glucast.workspace.params.schema import Params
from glucast.workspace.store import read_person, subjects_in, write_validation
from glucast.workspace.versioned_files import write_versioned_json


def run(stage: Stage) -> None:
    """Run the family's studies, and write studies.json and the validation forecasts."""
    workspace, params, name = stage.workspace, stage.params, stage.family
    subjects = subjects_in(workspace.windows)
    with (
        open_study_file(workspace, params, name) as study_file,
        atomic_write(workspace.family(name).search) as folder,
    ):
        folder.mkdir()
        if family(name).pooled:
            # `each` runs a single item in this process, so the study's fits can use every worker.
            studies = stage.each(partial(_search_pooled, stage, study_file, folder), [subjects])
        else:
            work = partial(_search_personal, workspace, params, name, study_file, folder)
            studies = stage.each(work, subjects)
        write_versioned_json(folder / "studies.json", studies=studies)


def _search_personal(
    workspace: Workspace,
    params: Params,
    name: str,
    study_file: StudyFile,
    folder: Path,
    subject: str,
) -> dict[str, Any]:
    """Run one person's study, and return its entry for studies.json."""
    person = read_person(workspace, subject)
    study = search(
        partial(validate, [person.training], [person], params),
        params.base_model(name),
        params.fixed_settings(name),
        params,
        params.search.trials,
        study_file.study(subject),
    )
    return study.save(folder, [subject])


def _search_pooled(
    stage: Stage, study_file: StudyFile, folder: Path, subjects: list[str]
) -> dict[str, Any]:
    """Run a pooled family's study, and return its entry for studies.json.

    Each trial is fitted on everyone, but scored only on the panel, which is a sample of the people.
    The best trial's model then makes the validation forecasts for everyone else.
    """
    workspace, params, name = stage.workspace, stage.params, stage.family
    panel = panel_of(subjects, params.seed)
    read = person_reader(workspace, subjects, params.seed)
    training = OnDemand(lambda subject: read(subject).training, subjects)
    study = search(
        partial(validate, training, [read(subject) for subject in panel], params),
        params.base_model(name),
        params.fixed_settings(name),
        params,
        min(params.search.trials, params.search.pooled_trials),
        study_file.study(POOLED),
    )
    others = sorted(set(subjects) - set(panel))
    if study.model and others:
        with scratch_folder(workspace.internal / "search") as temporary_folder:
            model_file = temporary_folder / f"{name}.npz"
            study.model.save(model_file)
            stage.each(partial(_save_validation, workspace, params, model_file, folder), others)
    return study.save(folder, subjects)


def _save_validation(
    workspace: Workspace, params: Params, model_file: Path, folder: Path, subject: str
) -> None:
    """Write the best model's validation forecasts for a person who is not on the panel."""
    person = read_person(workspace, subject)
    # If the model diverges, this person has no forecasts, so it cannot be chosen as the best.
    with suppress(FitError):
        for forecasts in validation_forecasts(load_cached(model_file), [person], params):
            write_validation(folder, forecasts)

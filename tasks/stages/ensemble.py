"""Stage: search, train and forecast with the ensemble, from the files of its members' stages.

No member is fitted or run again. The weights come from the members' validation forecasts, and the
ensemble's test forecasts are a blend of theirs.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from glucast.errors import FitError
from glucast.files import atomic_write
from glucast.models import Forecaster, family, load
from glucast.models.backtest import with_intervals
from glucast.models.blending import CrossValidation, MemberForecasts, families_in
from glucast.models.families.ensemble import Ensemble
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.intervals import Calibration
from glucast.models.members import write_members
from glucast.tasks.cohort.panel import panel_of
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.testing import forecast_all, forecasts_file
from glucast.tasks.families.training import POOLED_FILE, TrainingJob, personal_file_name, train_all
from glucast.tasks.tuning.storage import POOLED, open_study_file
from glucast.tasks.tuning.study import search
from glucast.workspace import PERSONAL, Workspace
from glucast.workspace.store import Person, read_validations, subjects_in, write_validation
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json


def run(stage: Stage) -> None:
    """Write the ensemble's search, models and test forecasts, or an empty folder if it is off."""
    workspace, params = stage.workspace, stage.params
    if Ensemble.name not in params.families:
        with atomic_write(workspace.ensemble) as folder:
            folder.mkdir()
        return
    stage = replace(stage, family=Ensemble.name)
    _search_penalty(stage)
    train_all(stage, partial(_fit, workspace, params.ensemble_members, params.seed))
    _write_personal_files(stage)
    forecast_all(stage, partial(_blend_test_forecasts, workspace))


def _search_penalty(stage: Stage) -> None:
    """Choose the penalty on the panel, and write everyone's blended validation forecasts."""
    workspace, params, name = stage.workspace, stage.params, stage.family
    members = params.ensemble_members
    subjects = subjects_in(workspace.windows)
    panel = panel_of(subjects, params.seed)
    validation = _read_validation(workspace, members, panel)
    cross_validation = CrossValidation.of(validation)

    def validator(ensemble: Forecaster) -> list[Forecasts]:
        assert isinstance(ensemble, Ensemble)
        if not validation:
            raise FitError("every member failed")
        return [cross_validation.blend(person, ensemble.penalty) for person in validation]

    with (
        open_study_file(workspace, params, name) as study_file,
        atomic_write(workspace.family(name).search) as folder,
    ):
        folder.mkdir()
        study = search(
            validator,
            params.base_model(name),
            params.fixed_settings(name),
            params,
            params.search.trials,
            study_file.study(POOLED),
        )
        write_versioned_json(folder / "studies.json", studies=[study.save(folder, subjects)])

        others = sorted(set(subjects) - set(panel))
        if study.best and others:
            # A member that failed for the whole panel may still have forecasts for someone else.
            full_cross_validation = CrossValidation.of(validation, members)
            penalty = study.best.settings["penalty"]
            stage.each(
                partial(_save_validation, workspace, full_cross_validation, penalty, folder), others
            )


def _save_validation(
    workspace: Workspace,
    cross_validation: CrossValidation,
    penalty: float,
    folder: Path,
    subject: str,
) -> None:
    """Write the blended validation forecasts of a person who is not on the panel."""
    for person in _read_validation(workspace, cross_validation.families, [subject]):
        write_validation(folder, cross_validation.blend(person, penalty))


def _read_validation(
    workspace: Workspace, members: list[str], subjects: list[str]
) -> list[MemberForecasts]:
    """Read each person's validation forecasts by the members that have a model for them.

    A person who has none is left out.
    """
    validation: list[MemberForecasts] = []
    for subject in subjects:
        trained = [name for name in members if _model_file(workspace, name, subject).exists()]
        if forecasts := read_validations(workspace, trained, subject):
            validation.append(forecasts)
    return validation


def _fit(workspace: Workspace, members: list[str], seed: int, job: TrainingJob) -> Forecaster:
    """Fit and calibrate one ensemble.

    If a group is held out, its only members are the pooled models fitted without that group.
    """
    pooled_models = {}
    for name in members:
        model_file = workspace.family(name).models / job.file_name
        if family(name).pooled and model_file.exists():
            pooled_models[name] = load(model_file)
    if job.held_out_subjects:
        members = list(pooled_models)
    validation = _read_validation(workspace, members, panel_of(job.training_subjects, seed))
    if not validation:
        raise FitError("it has no pooled member")

    families = [name for name in members if name in families_in(validation)]
    models = [pooled_models[name] for name in families if name in pooled_models]
    ensemble = Ensemble(**job.settings).fit_to_members(families, validation, models)

    cross_validation = CrossValidation.of(validation)
    blends = [cross_validation.blend(person, ensemble.penalty) for person in validation]
    ensemble = ensemble.with_calibration(Calibration.of(blends))

    # Each person's personal members get a file, so that a forecast opens nobody else's.
    personal_members = _personal_members(ensemble)
    personal_files = {
        subject: _personal_file(subject)
        for subject in job.training_subjects
        if _existing_model_files(workspace, personal_members, subject)
    }
    return ensemble.with_personal_files(personal_files)


def _write_personal_files(stage: Stage) -> None:
    """Write the files of personal members that the saved ensemble names."""
    folder = stage.workspace.family(stage.family).models
    subjects = list(read_versioned_json(folder / "index.json")["files"])
    if subjects:
        members = _personal_members(load(folder / POOLED_FILE))
        stage.each(partial(_write_personal_file, stage.workspace, members, folder), subjects)


def _write_personal_file(
    workspace: Workspace, members: list[str], folder: Path, subject: str
) -> None:
    models = [load(file) for file in _existing_model_files(workspace, members, subject)]
    if models:
        write_members(folder / _personal_file(subject), models)


def _blend_test_forecasts(
    workspace: Workspace, ensemble: Forecaster, person: Person, section: str
) -> Forecasts:
    """Blend the test forecasts that the members' stages have saved for a person."""
    assert isinstance(ensemble, Ensemble)
    subject = person.recording.subject
    members = {}
    for name in ensemble.weights(subject):
        file = workspace.family(name).forecasts / forecasts_file(section, subject)
        if not file.exists():
            raise FitError(f"its member {name} failed to forecast")
        members[name] = Forecasts(person.recording, **np.load(file))
    return with_intervals(ensemble, ensemble.blend(subject, members))


def _personal_members(ensemble: Forecaster) -> list[str]:
    """Return the personal families that have some weight in an ensemble."""
    assert isinstance(ensemble, Ensemble)
    return [name for name in ensemble.weights() if not family(name).pooled]


def _personal_file(subject: str) -> str:
    """Return the path of a person's members, relative to the ensemble's own file."""
    return f"{PERSONAL}/{personal_file_name(subject)}"


def _model_file(workspace: Workspace, member: str, subject: str) -> Path:
    """Return where a member's model for a person is, if its training succeeded."""
    file_name = POOLED_FILE if family(member).pooled else personal_file_name(subject)
    return workspace.family(member).models / file_name


def _existing_model_files(workspace: Workspace, members: list[str], subject: str) -> list[Path]:
    files = [_model_file(workspace, name, subject) for name in members]
    return [file for file in files if file.exists()]

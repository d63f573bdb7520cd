"""Stage: search, train and forecast with the ensemble, from what its members have left."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from glucast.arrays import Floats
from glucast.errors import FitError
from glucast.files import file_stem, replacing
from glucast.models import family, load
from glucast.models.backtest import with_intervals
from glucast.models.families.ensemble import Ensemble, products_by_fold
from glucast.models.interface.forecaster import Forecaster
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.intervals import Calibration
from glucast.models.members import write_members
from glucast.tasks.cohort.panel import panel_of
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.testing import forecast_all, forecasts_file
from glucast.tasks.families.training import Job, train_all
from glucast.tasks.tuning.storage import POOLED, searching
from glucast.tasks.tuning.study import search
from glucast.workspace import PERSONAL, Workspace
from glucast.workspace.store import (
    Person,
    read_record,
    read_validations,
    subjects_in,
    write_record,
    write_validation,
)


def run(stage: Stage) -> None:
    if Ensemble.name not in stage.params.families:
        with replacing(stage.workspace.ensemble) as folder:
            folder.mkdir()
        return
    own = replace(stage, family=Ensemble.name)
    _search(own)
    train_all(
        own, partial(_blend, stage.workspace, stage.params.ensemble_members, stage.params.seed)
    )
    _gather_personal_members(own)
    forecast_all(own, partial(_test, stage.workspace))


def _search(stage: Stage) -> None:
    workspace, params, name = stage.workspace, stage.params, stage.family
    subjects = subjects_in(workspace.windows)
    panel = panel_of(subjects, params.seed)
    unseen = [own for s in panel if (own := _unseen(workspace, params.ensemble_members, s))]

    def attempt(model: Forecaster) -> list[Forecasts]:
        if not unseen:
            raise FitError("every member failed")
        return Ensemble(**model.model_dump()).cross_validated(unseen)

    with (
        searching(workspace, params, name) as file,
        replacing(workspace.family(name).search) as folder,
    ):
        folder.mkdir()
        model, fixed = params.base_model(name), params.fixed_settings(name)
        study = search(attempt, model, fixed, params, params.search.trials, file.study(POOLED))
        write_record(folder / "studies.json", studies=[study.save(folder, subjects)])
        if study.best and (others := sorted(set(subjects) - set(panel))):
            best, members = Ensemble(**study.best.settings), params.ensemble_members
            by_fold = products_by_fold(unseen, members)
            stage.each(partial(_validate, workspace, best, members, by_fold, folder), others)


def _validate(
    workspace: Workspace,
    ensemble: Ensemble,
    members: list[str],
    by_fold: list[Floats],
    folder: Path,
    subject: str,
) -> None:
    if unseen := _unseen(workspace, members, subject):
        write_validation(folder, ensemble.out_of_fold(unseen, members, by_fold))


def _unseen(workspace: Workspace, members: list[str], subject: str) -> dict[str, Forecasts]:
    """A person's validation forecasts, by each member that has a model for them."""
    trained = [name for name in members if _model_file(workspace, name, subject).exists()]
    return read_validations(workspace, trained, subject)


def _model_file(workspace: Workspace, member: str, subject: str) -> Path:
    stem = "pooled" if family(member).pooled else file_stem(subject)
    return workspace.family(member).models / f"{stem}.npz"


def _blend(workspace: Workspace, members: list[str], seed: int, job: Job) -> Forecaster:
    """Without a group, it has only the pooled members' models that were made without that group."""
    files = {name: workspace.family(name).models / job.file for name in members}
    pooled = {
        name: load(own) for name, own in files.items() if family(name).pooled and own.exists()
    }
    members = list(pooled) if job.held_out else members
    unseen = [own for s in panel_of(job.fitted_on, seed) if (own := _unseen(workspace, members, s))]
    if not unseen:
        raise FitError("it has no pooled member")
    ensemble = Ensemble(**job.settings)
    calibration = Calibration.of(ensemble.cross_validated(unseen))
    names = [name for name in members if any(name in person for person in unseen)]
    models = [pooled[name] for name in names if name in pooled]
    return ensemble.blend(models, unseen, names).with_calibration(calibration)


def _gather_personal_members(stage: Stage) -> None:
    """Into a file for each person, so that a forecast opens nobody else's."""
    folder = stage.workspace.family(stage.family).models
    files = read_record(folder / "index.json")["files"]
    if not files:
        return
    ensemble = load(folder / "pooled.npz")
    assert isinstance(ensemble, Ensemble)
    members = [name for name in ensemble.weights() if not family(name).pooled]
    found = stage.stream(partial(_gather, stage.workspace, members, folder), list(files))
    apart = {subject: file for subject, file in zip(files, found, strict=True) if file}
    ensemble.with_members_apart(apart).save(folder / "pooled.npz")


def _gather(workspace: Workspace, members: list[str], folder: Path, subject: str) -> str | None:
    files = [_model_file(workspace, name, subject) for name in members]
    if not (models := [load(file) for file in files if file.exists()]):
        return None
    write_members(folder / (file := f"{PERSONAL}/{file_stem(subject)}.npz"), models)
    return file


def _test(workspace: Workspace, ensemble: Forecaster, person: Person, use: str) -> Forecasts:
    """Its members have made their forecasts for these days already."""
    assert isinstance(ensemble, Ensemble)
    subject, members = person.recording.subject, {}
    for name in ensemble.weights(subject):
        file = workspace.family(name).forecasts / forecasts_file(use, subject)
        if not file.exists():
            raise FitError(f"its member {name} failed to forecast")
        members[name] = Forecasts(person.recording, **np.load(file))
    return with_intervals(ensemble, ensemble.blended(subject, members))

"""Stage: search, train and forecast with the ensemble, from what its members have left."""

from dataclasses import replace
from functools import partial

from glucast.errors import FitError
from glucast.files import replacing
from glucast.models import load
from glucast.models.families.ensemble import Ensemble, Unseen
from glucast.models.interface.forecaster import Forecaster
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.intervals import Calibration
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.testing import forecast_all
from glucast.tasks.families.training import Job, train_all
from glucast.tasks.tuning.storage import POOLED, searching
from glucast.tasks.tuning.study import search
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.store import read_record, read_validation, subjects_in, write_record


def run(stage: Stage) -> None:
    workspace, params, name = stage.workspace, stage.params, Ensemble.name
    if name not in params.families:
        with replacing(workspace.ensemble) as folder:
            folder.mkdir()
        return
    subjects = subjects_in(workspace.windows)
    indexes = {
        member: read_record(workspace.family(member).models / "index.json")
        for member in params.ensemble_members
    }
    trained = {member: list(index["files"]) for member, index in indexes.items()}
    unseen = _unseen(workspace, trained)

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
    own = replace(stage, family=name)
    train_all(own, partial(_blend, workspace, params.ensemble_members))
    forecast_all(own)


def _unseen(workspace: Workspace, subjects_by_member: dict[str, list[str]]) -> Unseen:
    people: dict[str, dict[str, Forecasts]] = {}
    for member, subjects in subjects_by_member.items():
        for subject, forecasts in read_validation(workspace, member, subjects).items():
            people.setdefault(subject, {})[member] = forecasts
    return list(people.values())


def _blend(workspace: Workspace, members: list[str], job: Job) -> Forecaster:
    """Without a group, it has only the pooled members' models that were made without that group."""
    ensemble, models, subjects = Ensemble(**job.settings), [], {}
    for member in members:
        folder = workspace.family(member).models
        index = read_record(folder / "index.json")
        files = set(index["files"].values())
        if job.held_out:
            files = {job.file} & set(index["held_out"].values())
        if files:
            models += [load(folder / file) for file in sorted(files)]
            subjects[member] = [subject for subject in job.fitted_on if subject in index["files"]]
    if not models:
        raise FitError("it has no pooled member")
    unseen = _unseen(workspace, subjects)
    calibration = Calibration.of(ensemble.cross_validated(unseen))
    return ensemble.blend(models, unseen).with_calibration(calibration)

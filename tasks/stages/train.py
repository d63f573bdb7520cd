"""Stage: refit each search's best settings on the training and validation periods together.

Each model is saved with intervals, calibrated on the search's validation forecasts. If people are
to be held out, a pooled family also gets a model without each group of them.
"""

from functools import partial

from glucast.models import Forecaster, family
from glucast.models.interface.intervals import Calibration
from glucast.on_demand import OnDemand
from glucast.tasks.cohort.panel import panel_of
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.training import Job, train_all
from glucast.workspace import Workspace
from glucast.workspace.store import read_person, read_record, read_validations


def run(stage: Stage) -> None:
    workspace, name, seed = stage.workspace, stage.family, stage.params.seed
    shared = None
    if not family(name).pooled:
        studies = read_record(workspace.family(name).search / "studies.json")["studies"]
        if searched := [study["subjects"][0] for study in studies if study["best"]]:
            shared = _calibration(workspace, name, searched, seed)
    train_all(stage, partial(_fit, workspace, name, seed, shared))


def _fit(
    workspace: Workspace, name: str, seed: int, shared: Calibration | None, job: Job
) -> Forecaster:
    windows = OnDemand(lambda subject: read_person(workspace, subject).final, job.fitted_on)
    model = family(name)(**job.settings).fit(windows, seed)
    return model.with_calibration(shared or _calibration(workspace, name, job.fitted_on, seed))


def _calibration(workspace: Workspace, name: str, subjects: list[str], seed: int) -> Calibration:
    found = (read_validations(workspace, [name], subject) for subject in panel_of(subjects, seed))
    return Calibration.of([own[name] for own in found if own])

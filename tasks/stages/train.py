"""Stage: refit each search's best settings on the training and validation periods together.

Each model is saved with intervals, calibrated on the search's validation forecasts. If people are
to be held out, a pooled family also gets a model without each group of them.
"""

from functools import partial

from glucast.models import Forecaster, family
from glucast.models.interface.intervals import Calibration
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.training import Job, train_all
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.store import read_person, read_validation


def run(stage: Stage) -> None:
    workspace, name = stage.workspace, stage.family
    shared = None
    if not family(name).pooled and (unseen := read_validation(workspace, name)):
        shared = Calibration.of(list(unseen.values()))
    train_all(stage, partial(_fit, workspace, name, stage.params.seed, shared))


def _fit(
    workspace: Workspace, name: str, seed: int, shared: Calibration | None, job: Job
) -> Forecaster:
    windows = [read_person(workspace, subject).final for subject in job.fitted_on]
    model = family(name)(**job.settings).fit(windows, seed)
    if shared:
        return model.with_calibration(shared)
    unseen = read_validation(workspace, name, job.fitted_on)
    return model.with_calibration(Calibration.of(list(unseen.values())))

"""Stage: refit each search's best settings on the training and validation periods together.

Each model is saved with intervals, which are calibrated on the search's validation forecasts. If
people are to be held out, a pooled family also gets a model without each group of them.
"""

from functools import partial

from glucast.models import Forecaster, family
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.intervals import Calibration
from glucast.on_demand import OnDemand
from glucast.tasks.cohort.panel import panel_of
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.people import person_reader
from glucast.tasks.families.training import TrainingJob, train_all
from glucast.tasks.tuning.trials import read_studies
from glucast.workspace import Workspace
from glucast.workspace.store import read_validations


def run(stage: Stage) -> None:
    """Fit and save all the family's models."""
    workspace, name, seed = stage.workspace, stage.family, stage.params.seed
    shared_calibration = None
    if not family(name).pooled:
        # One person has too few days to calibrate on, so personal models share one calibration.
        studies = read_studies(workspace, name)
        subjects = [study["subjects"][0] for study in studies if study["best"]]
        if subjects:
            shared_calibration = _calibrate(workspace, name, subjects, seed)
    train_all(stage, partial(_fit, workspace, name, seed, shared_calibration))


def _fit(
    workspace: Workspace, name: str, seed: int, calibration: Calibration | None, job: TrainingJob
) -> Forecaster:
    """Fit one model, and calibrate it on its people unless a calibration is given."""
    subjects = job.training_subjects
    read = person_reader(workspace, subjects, seed)
    windows = OnDemand(lambda subject: read(subject).final, subjects)
    model = family(name)(**job.settings).fit(windows, seed)
    return model.with_calibration(calibration or _calibrate(workspace, name, subjects, seed))


def _calibrate(workspace: Workspace, name: str, subjects: list[str], seed: int) -> Calibration:
    """Calibrate intervals on a family's validation forecasts for a sample of these people."""
    forecasts: list[Forecasts] = []
    for subject in panel_of(subjects, seed):
        forecasts.extend(read_validations(workspace, [name], subject).values())
    return Calibration.of(forecasts)

"""Stage: refit each search's best settings on the training and validation periods together.

Each model is saved with intervals, calibrated on the search's validation forecasts. If people are
to be held out, a pooled family also gets a model without each group of them.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from glucast.errors import FitError
from glucast.files import replacing
from glucast.models import Forecaster, family
from glucast.models.shared.intervals import Calibration
from glucast.tasks.parallel import reason_for
from glucast.tasks.stage import Failure, Stage
from glucast.tasks.store import read_person, read_record, read_validation, write_record
from glucast.tasks.workspace import Workspace, file_stem


@dataclass(frozen=True)
class Job:
    """One model to make."""

    file: str
    study: dict[str, Any]
    fitted_on: list[str]
    held_out: list[str]

    @property
    def settings(self) -> dict[str, Any]:
        if self.study["best"] is None:
            raise FitError(f"every search trial failed: {self.study['trials'][0]['failure']}")
        return self.study["best"]["settings"]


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


def train_all(stage: Stage, make: Callable[[Job], Forecaster]) -> None:
    """Write a family's models, and an index of who gets which."""
    jobs = _jobs(stage)
    index: dict[str, Any] = {"files": {}, "held_out": {}, "failures": []}
    with replacing(stage.workspace.family(stage.family).models) as folder:
        folder.mkdir()
        for job, reason in zip(jobs, stage.each(partial(_save, make, folder), jobs), strict=True):
            for subject in job.held_out or job.fitted_on:
                if reason is None:
                    index["held_out" if job.held_out else "files"][subject] = job.file
                else:
                    step = "hold out" if job.held_out else "train"
                    index["failures"].append(asdict(Failure(stage.family, subject, step, reason)))
        write_record(folder / "index.json", **index)


def _jobs(stage: Stage) -> list[Job]:
    studies = read_record(stage.workspace.family(stage.family).search / "studies.json")["studies"]
    if not family(stage.family).pooled:
        return [Job(f"{file_stem(s['subjects'][0])}.npz", s, s["subjects"], []) for s in studies]
    (study,) = studies
    everyone = study["subjects"]
    jobs = [Job("pooled.npz", study, everyone, [])]
    groups = min(stage.params.evaluation.held_out_groups, len(everyone))
    for number in range(groups):
        group = everyone[number::groups]
        others = [subject for subject in everyone if subject not in group]
        jobs.append(Job(f"without-group-{number + 1}.npz", study, others, group))
    return jobs


def _save(make: Callable[[Job], Forecaster], folder: Path, job: Job) -> str | None:
    """Gives the reason if there is no model."""
    try:
        if not job.fitted_on:
            raise FitError("holding people out takes at least two people")
        model = make(job)
    except Exception as error:
        return reason_for(error)
    model.save(folder / job.file)
    return None

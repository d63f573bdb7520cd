"""Which models a family needs, and saving them with an index of who gets which."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from glucast.errors import FitError
from glucast.files import file_stem, replacing
from glucast.models import Forecaster, family
from glucast.tasks.execution.failures import reason_for
from glucast.tasks.execution.stage import Failure, Stage
from glucast.workspace.store import read_record, write_record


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

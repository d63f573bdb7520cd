"""Fitting and saving all the models that a family needs, with an index of who gets which.

The index maps subjects to model files twice: under `files` for the models that were fitted on them,
and under `held_out` for those that were fitted without them.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from glucast.errors import FitError
from glucast.files import atomic_write, file_stem
from glucast.models import Forecaster, family
from glucast.tasks.execution.failures import failure_reason
from glucast.tasks.execution.stage import Failure, Stage
from glucast.tasks.tuning.trials import read_studies
from glucast.workspace.versioned_files import write_versioned_json

POOLED_FILE = "pooled.npz"


@dataclass(frozen=True)
class TrainingJob:
    """One model to fit."""

    file_name: str
    study: dict[str, Any]
    """The study that chose its settings, as studies.json has it."""
    training_subjects: list[str]
    held_out_subjects: list[str]

    @property
    def settings(self) -> dict[str, Any]:
        """The settings of the study's best trial."""
        if self.study["best"] is None:
            raise FitError(f"every search trial failed: {self.study['trials'][0]['failure']}")
        return self.study["best"]["settings"]


def train_all(stage: Stage, fit: Callable[[TrainingJob], Forecaster]) -> None:
    """Fit each of the family's models with `fit`, and write them with their index."""
    jobs = _training_jobs(stage)
    index: dict[str, Any] = {"files": {}, "held_out": {}, "failures": []}
    with atomic_write(stage.workspace.family(stage.family).models) as folder:
        folder.mkdir()
        failure_reasons = stage.each(partial(_fit_and_save, fit, folder), jobs)
        for job, reason in zip(jobs, failure_reasons, strict=True):
            if job.held_out_subjects:
                section, step, subjects = "held_out", "hold out", job.held_out_subjects
            else:
                section, step, subjects = "files", "train", job.training_subjects
            for subject in subjects:
                if reason is None:
                    index[section][subject] = job.file_name
                else:
                    index["failures"].append(asdict(Failure(stage.family, subject, step, reason)))
        write_versioned_json(folder / "index.json", **index)


def personal_file_name(subject: str) -> str:
    """Return the name of the file that holds a person's model of a personal family."""
    return f"{file_stem(subject)}.npz"


def _training_jobs(stage: Stage) -> list[TrainingJob]:
    """Return a job for each person, or else one for everyone and one for each group held out."""
    studies = read_studies(stage.workspace, stage.family)
    if not family(stage.family).pooled:
        return [
            TrainingJob(personal_file_name(study["subjects"][0]), study, study["subjects"], [])
            for study in studies
        ]
    (study,) = studies
    everyone = study["subjects"]
    jobs = [TrainingJob(POOLED_FILE, study, everyone, [])]
    group_count = min(stage.params.evaluation.held_out_groups, len(everyone))
    for number in range(group_count):
        group = everyone[number::group_count]
        others = [subject for subject in everyone if subject not in group]
        jobs.append(TrainingJob(f"without-group-{number + 1}.npz", study, others, group))
    return jobs


def _fit_and_save(
    fit: Callable[[TrainingJob], Forecaster], folder: Path, job: TrainingJob
) -> str | None:
    """Fit and save one model. Return None, or else the reason that it could not be fitted."""
    try:
        if not job.training_subjects:
            raise FitError("holding people out takes at least two people")
        model = fit(job)
    except Exception as error:
        return failure_reason(error)
    model.save(folder / job.file_name)
    return None

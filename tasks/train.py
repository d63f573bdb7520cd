"""Stage: refit each search's best settings on the training and validation periods together."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from glucast.errors import FitError
from glucast.files import replacing
from glucast.models import family
from glucast.tasks.parallel import reason_for
from glucast.tasks.stage import Failure, Stage
from glucast.tasks.store import read_person, read_record, write_record
from glucast.tasks.workspace import Workspace, file_stem


def run(stage: Stage) -> None:
    workspace, name = stage.workspace, stage.family
    studies = read_record(workspace.searches / f"{name}.json")["studies"]
    files, failures = {}, []
    with replacing(workspace.models / name) as folder:
        folder.mkdir()
        outcomes = stage.each(partial(_train, workspace, name, stage.params.seed, folder), studies)
        for study, outcome in zip(studies, outcomes, strict=True):
            for subject in study["subjects"]:
                if isinstance(outcome, Path):
                    files[subject] = outcome.name
                else:
                    failures.append(asdict(Failure(name, subject, "train", outcome)))
        write_record(folder / "index.json", files=files, failures=failures)


def _train(
    workspace: Workspace, name: str, seed: int, folder: Path, study: dict[str, Any]
) -> Path | str:
    """The saved model, or the reason why there is none."""
    windows = [read_person(workspace, subject).final for subject in study["subjects"]]
    try:
        if study["best"] is None:
            raise FitError(f"every search trial failed: {study['trials'][0]['failure']}")
        model = family(name)(**study["best"]["settings"]).fit(windows, seed)
    except Exception as error:
        return reason_for(error)
    path = folder / f"{'pooled' if model.pooled else file_stem(study['subjects'][0])}.npz"
    model.save(path)
    return path

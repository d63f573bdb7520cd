"""Stage: forecast from every origin of the test period, with the models as they were saved."""

from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from glucast.arrays import Floats
from glucast.files import replacing
from glucast.models import load
from glucast.tasks.parallel import reason_for
from glucast.tasks.stage import Failure, Stage
from glucast.tasks.store import read_person, read_record, write_record
from glucast.tasks.workspace import Workspace, file_stem


def run(stage: Stage) -> None:
    workspace, name = stage.workspace, stage.family
    index = read_record(workspace.models / name / "index.json")
    models = [(subject, workspace.models / name / file) for subject, file in index["files"].items()]
    outcomes = stage.each(partial(_forecast, workspace, stage.params.horizons_min), models)
    files, failures = {}, index["failures"]
    with replacing(workspace.family_forecasts / name) as folder:
        folder.mkdir()
        for subject, outcome in zip(index["files"], outcomes, strict=True):
            if isinstance(outcome, str):
                failures.append(asdict(Failure(name, subject, "forecast", outcome)))
            else:
                files[subject] = f"{file_stem(subject)}.npy"
                np.save(folder / files[subject], outcome)
        write_record(folder / "index.json", files=files, failures=failures)


def _forecast(
    workspace: Workspace, horizons_min: list[int], subject_and_model: tuple[str, Path]
) -> Floats | str:
    """A row a test origin and a column a horizon, or the reason why there are none."""
    subject, path = subject_and_model
    person, model = read_person(workspace, subject), load(path)
    try:
        return model.forecast(person.recording, person.test_origins, horizons_min)
    except Exception as error:
        return reason_for(error)

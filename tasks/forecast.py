"""Stage: forecast from every origin of the test period, with the models as they were saved."""

from dataclasses import asdict
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from glucast.arrays import Floats
from glucast.files import replacing
from glucast.models import Forecaster, load
from glucast.models.shared.response import responses_mgdl
from glucast.tasks.parallel import reason_for
from glucast.tasks.stage import Failure, Stage
from glucast.tasks.store import Person, read_person, read_record, write_record
from glucast.tasks.workspace import Workspace, file_stem

Outlook = dict[str, Floats]
"""The fields of an `Interval` for every test origin, and the `responses_mgdl` to probes."""


def run(stage: Stage) -> None:
    workspace, name = stage.workspace, stage.family
    folders = workspace.family(name)
    models = read_record(folders.models / "index.json")
    index = {"files": {}, "held_out": {}, "failures": models["failures"]}
    jobs = [(use, *entry) for use in ("files", "held_out") for entry in models[use].items()]
    work = partial(_forecast, workspace, folders.models, stage.params.horizons_min)
    with replacing(folders.forecasts) as folder:
        folder.mkdir()
        for (use, subject, _), outcome in zip(jobs, stage.each(work, jobs), strict=True):
            if isinstance(outcome, str):
                step = "hold out" if use == "held_out" else "forecast"
                index["failures"].append(asdict(Failure(name, subject, step, outcome)))
            else:
                kind = "held-out" if use == "held_out" else "test"
                index[use][subject] = f"{kind}.{file_stem(subject)}.npz"
                np.savez(folder / index[use][subject], allow_pickle=False, **outcome)
        write_record(folder / "index.json", **index)


def outlook(model: Forecaster, person: Person, horizons_min: list[int], probe: bool) -> Outlook:
    request = person.recording, person.test_origins, horizons_min
    arrays = model.forecast_interval(*request)._asdict()
    return arrays | {"responses_mgdl": responses_mgdl(model, *request)} if probe else arrays


def _forecast(
    workspace: Workspace, models: Path, horizons_min: list[int], job: tuple[str, str, str]
) -> Outlook | str:
    """Gives the reason if there are no forecasts."""
    use, subject, file = job
    stat = (models / file).stat()
    person, model = read_person(workspace, subject), _load(models / file, stat.st_mtime_ns)
    try:
        return outlook(model, person, horizons_min, probe=use == "files")
    except Exception as error:
        return reason_for(error)


@lru_cache(maxsize=1)
def _load(path: Path, modified_ns: int) -> Forecaster:
    """A worker opens a pooled model once, rather than for each person."""
    return load(path)

"""A family's backtests over the test period."""

from dataclasses import asdict, replace
from functools import lru_cache, partial
from pathlib import Path

from glucast.files import replacing
from glucast.models import Forecaster, load
from glucast.models.backtest import backtest_person
from glucast.models.interface.forecasts import Forecasts
from glucast.models.probes import responses_mgdl
from glucast.tasks.execution.parallel import reason_for
from glucast.tasks.execution.stage import Failure, Stage
from glucast.tasks.workspace import Workspace, file_stem
from glucast.tasks.workspace.store import (
    Person,
    read_person,
    read_record,
    write_forecasts,
    write_record,
)


def forecast_all(stage: Stage) -> None:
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
                write_forecasts(folder / index[use][subject], outcome)
        write_record(folder / "index.json", **index)


def backtest_test_days(
    model: Forecaster, person: Person, horizons_min: list[int], probe: bool = True
) -> Forecasts:
    request = person.recording, person.test_origins, horizons_min
    responses = responses_mgdl(model, *request) if probe else None
    return replace(backtest_person(model, *request), responses_mgdl=responses)


def _forecast(
    workspace: Workspace, models: Path, horizons_min: list[int], job: tuple[str, str, str]
) -> Forecasts | str:
    """Gives the reason if there are no forecasts."""
    use, subject, file = job
    stat = (models / file).stat()
    person, model = read_person(workspace, subject), _load(models / file, stat.st_mtime_ns)
    try:
        return backtest_test_days(model, person, horizons_min, probe=use == "files")
    except Exception as error:
        return reason_for(error)


@lru_cache(maxsize=1)
def _load(path: Path, modified_ns: int) -> Forecaster:
    """A worker opens a pooled model once, rather than for each person."""
    return load(path)

"""A family's backtests over the test period."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import lru_cache, partial
from pathlib import Path

from glucast.files import file_stem, replacing
from glucast.models import Forecaster, load
from glucast.models.backtest import backtest_person
from glucast.models.interface.forecasts import Forecasts
from glucast.models.probes import responses_mgdl
from glucast.tasks.execution.failures import reason_for
from glucast.tasks.execution.stage import Failure, Stage
from glucast.workspace import Workspace
from glucast.workspace.store import (
    Person,
    read_person,
    read_record,
    write_forecasts,
    write_record,
)

Test = Callable[[Forecaster, Person, str], Forecasts]
"""Gives a model's forecasts for a person's test days, for the use `files` or `held_out`."""


def forecast_all(stage: Stage, test: Test) -> None:
    workspace, name = stage.workspace, stage.family
    folders = workspace.family(name)
    models = read_record(folders.models / "index.json")
    index = {"files": {}, "held_out": {}, "failures": models["failures"]}
    jobs = [(use, *entry) for use in ("files", "held_out") for entry in models[use].items()]
    with replacing(folders.forecasts) as folder:
        folder.mkdir()
        work = partial(_forecast, workspace, folders.models, test, folder)
        for (use, subject, _), reason in zip(jobs, stage.each(work, jobs), strict=True):
            if reason is None:
                index[use][subject] = forecasts_file(use, subject)
            else:
                step = "hold out" if use == "held_out" else "forecast"
                index["failures"].append(asdict(Failure(name, subject, step, reason)))
        write_record(folder / "index.json", **index)


def forecasts_file(use: str, subject: str) -> str:
    return f"{'held-out' if use == 'held_out' else 'test'}.{file_stem(subject)}.npz"


def backtest_test_days(
    model: Forecaster, person: Person, horizons_min: list[int], probe: bool = True
) -> Forecasts:
    request = person.recording, person.test_origins, horizons_min
    responses = responses_mgdl(model, *request) if probe else None
    return replace(backtest_person(model, *request), responses_mgdl=responses)


def opened(path: Path) -> Forecaster:
    """A worker opens a pooled model once, rather than for each person."""
    return _load(path, path.stat().st_mtime_ns)


def _forecast(
    workspace: Workspace, models: Path, test: Test, folder: Path, job: tuple[str, str, str]
) -> str | None:
    """Gives the reason if there are no forecasts."""
    use, subject, file = job
    person, model = read_person(workspace, subject), opened(models / file)
    try:
        forecasts = test(model, person, use)
    except Exception as error:
        return reason_for(error)
    write_forecasts(folder / forecasts_file(use, subject), forecasts)
    return None


@lru_cache(maxsize=1)
def _load(path: Path, modified_ns: int) -> Forecaster:
    return load(path)

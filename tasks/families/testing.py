"""Backtesting a family's saved models on the test period, and writing an index of the forecasts.

The index has the same sections as the index of models: see `glucast.tasks.families.training`.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

from glucast.files import atomic_write, file_stem
from glucast.models import Forecaster, load
from glucast.models.backtest import backtest_person
from glucast.models.interface.forecasts import Forecasts
from glucast.models.probes import responses_mgdl
from glucast.tasks.execution.failures import failure_reason
from glucast.tasks.execution.stage import Failure, Stage
from glucast.workspace import Workspace
from glucast.workspace.store import Person, read_person, write_forecasts
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json

Backtester = Callable[[Forecaster, Person, str], Forecasts]
"""A function that returns a model's test forecasts for a person, given the index's section."""


@dataclass(frozen=True)
class ForecastJob:
    """One person to forecast for, with one model."""

    section: str
    """This is `files`, or `held_out` if the model was fitted without the person."""
    subject: str
    model_file: Path


def forecast_all(stage: Stage, backtester: Backtester) -> None:
    """Backtest every model of the family on its people, and write the forecasts with an index."""
    folders = stage.workspace.family(stage.family)
    model_index = read_versioned_json(folders.models / "index.json")
    jobs = [
        ForecastJob(section, subject, folders.models / file_name)
        for section in ("files", "held_out")
        for subject, file_name in model_index[section].items()
    ]
    index = {"files": {}, "held_out": {}, "failures": model_index["failures"]}
    with atomic_write(folders.forecasts) as folder:
        folder.mkdir()
        work = partial(_forecast_and_save, stage.workspace, backtester, folder)
        for job, reason in zip(jobs, stage.each(work, jobs), strict=True):
            if reason is None:
                index[job.section][job.subject] = forecasts_file(job.section, job.subject)
            else:
                step = "hold out" if job.section == "held_out" else "forecast"
                index["failures"].append(asdict(Failure(stage.family, job.subject, step, reason)))
        write_versioned_json(folder / "index.json", **index)


def forecasts_file(section: str, subject: str) -> str:
    """Return the name of the file with a person's forecasts, in a section of the index."""
    prefix = "held-out" if section == "held_out" else "test"
    return f"{prefix}.{file_stem(subject)}.npz"


def backtest_test_days(
    model: Forecaster, person: Person, horizons_min: list[int], probe: bool = True
) -> Forecasts:
    """Forecast from every test origin. With `probe`, add the responses to a dose and a meal."""
    recording, origins = person.recording, person.test_origins
    responses = responses_mgdl(model, recording, origins, horizons_min) if probe else None
    forecasts = backtest_person(model, recording, origins, horizons_min)
    return replace(forecasts, responses_mgdl=responses)


def load_cached(path: Path) -> Forecaster:
    """Load a model, or reuse the last one, so that a worker loads a pooled model only once."""
    return _load_version(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _load_version(path: Path, modified_ns: int) -> Forecaster:
    """Load a model. The time is part of the cache's key, so a rewritten file is loaded again."""
    return load(path)


def _forecast_and_save(
    workspace: Workspace, backtester: Backtester, folder: Path, job: ForecastJob
) -> str | None:
    """Write one person's forecasts. Return None, or else the reason that the model failed."""
    person = read_person(workspace, job.subject)
    model = load_cached(job.model_file)
    try:
        forecasts = backtester(model, person, job.section)
    except Exception as error:
        return failure_reason(error)
    write_forecasts(folder / forecasts_file(job.section, job.subject), forecasts)
    return None

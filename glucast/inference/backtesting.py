"""How a model would have done on some records, with no workspace and no training."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from glucast.alarms.policy import Policy, Threshold, Trend
from glucast.errors import InputError, TooLittleDataError
from glucast.files import write_text
from glucast.inference.served_model import ServedModel
from glucast.inference.stored_models import UNFITTED_FAMILIES, StoredModels
from glucast.models import Forecaster
from glucast.models.backtest import backtest_days
from glucast.models.families.persistence import Persistence
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.intervals import Calibration
from glucast.models.interface.storage import from_state
from glucast.observer import Observer
from glucast.read_options import ReadOptions
from glucast.readers import read_source
from glucast.readers.log import unit_of
from glucast.readers.quality.report import inspect_logs
from glucast.recording import DAY_MIN, Recording
from glucast.report import write_page
from glucast.report.results import Results
from glucast.results.alarms import write_alarms
from glucast.results.apps import compare_with_apps
from glucast.results.metrics import BASELINE
from glucast.results.replays import AlarmResults
from glucast.results.scores import ForecastScores
from glucast.results.tables import write_forecast_tables, write_scores
from glucast.simulator.names import are_simulated
from glucast.times import Offset, offsets_of
from glucast.units import Unit
from glucast.windows import WARM_UP_MIN
from glucast.workspace import ResultFiles
from glucast.workspace.sources import code_version
from glucast.workspace.store import write_record

LONGEST_DAYS = 36_500


def write_backtest(
    path: str,
    out: Path,
    days: float,
    name: str,
    stored: StoredModels,
    unit: Unit | None,
    options: ReadOptions,
    observer: Observer,
) -> Results:
    """Write the result tables and the report into `out`, by default in the records' unit."""
    files, source = _checked(out, days), read_source(path, options)
    baseline = Persistence().with_state({})
    baseline = baseline.with_calibration(from_state(stored.pretrained.state, BASELINE, Calibration))
    backtests: dict[str, list[Forecasts]] = {name: [], BASELINE: []}
    seen, skipped = [], {}
    for recording in source.recordings(observer.warn, briefly=True):
        subject = recording.subject
        fitted = _fitted_slots(stored, recording, name, days)
        try:
            model = _model(stored, recording.head(fitted), name, baseline)
        except TooLittleDataError as reason:
            skipped[subject] = str(reason)
            observer.warn(f"{subject} was skipped: {reason}")
            continue
        unseen_days = (len(recording) - fitted) * recording.step_min / DAY_MIN
        own_days = min(days, unseen_days) if fitted else days
        horizons_min = model.horizons_min
        if not _has_targets(recording, own_days, max(horizons_min)):
            skipped[subject] = (
                f"{name} was fitted on nearly all of this record"
                if own_days < days
                else f"scoring needs over {WARM_UP_MIN} min of readings in the days asked for, "
                f"and one that is {max(horizons_min)} min after the record's first"
            )
            observer.warn(f"{subject} was skipped: {skipped[subject]}")
            continue
        if own_days < days:
            observer.warn(f"{subject}: {name} was fitted on all but the last {own_days:.1f} days")
        backtests[name].append(model.backtest(recording, own_days))
        if name != BASELINE:
            backtests[BASELINE].append(backtest_days(baseline, recording, own_days, horizons_min))
        seen += [subject] * stored.pretrained.was_pretrained_on(recording)
    if not backtests[name]:
        raise InputError("nobody has readings to score. Give a longer record, or more --days")

    if not any(out.glob("*")):  # It will hold patient data.
        write_text(out / ".gitignore", "*\n")
    people = {own.subject: (own.recording, own.period_start or 0) for own in backtests[name]}
    _write_tables(files, backtests, name, stored)
    write_record(files.best, best=name, validation_rmse_mgdl={}, pretrained_on=seen)
    write_record(files.failures, failures=[])
    apps = {log.subject: log.app_forecasts for log in source.logs}
    write_record(
        files.apps, scores=compare_with_apps([(own, apps[own.subject]) for own in backtests[name]])
    )
    quality = [asdict(report) for report in inspect_logs(source.logs)]
    cohort = {
        "simulated": are_simulated(people),
        "people": list(people),
        "skipped": skipped,
        "quality": quality,
    }
    unit = unit or unit_of(source.logs)
    results = Results(files, cohort, people.__getitem__, stored.alarm_settings, unit)
    write_page(results, {"code_version": code_version(), "model": name, "days": days})
    return results


def _write_tables(
    files: ResultFiles, backtests: dict[str, list[Forecasts]], name: str, stored: StoredModels
) -> None:
    offsets = set[Offset]().union(*(offsets_of(own.recording) for own in backtests[name]))
    risk, settings = stored.pretrained_risk, stored.alarm_settings
    policies: dict[str, Policy] = {"risk": risk, "threshold": Threshold(), "trend": Trend()}
    judged = (
        AlarmResults.of(own.recording, own.period_start or 0, policies, risk, settings, offsets)
        for own in backtests[name]
    )
    write_alarms(files, judged)
    by_person = zip(*backtests.values(), strict=True)
    scored = [ForecastScores.of(dict(zip(backtests, own, strict=True)), {}) for own in by_person]
    write_scores(files, scored, list(backtests), name, seed=0)
    known = ((model, own) for model, people in backtests.items() for own in people)
    write_forecast_tables(files, known, (), offsets)


def _checked(out: Path, days: float) -> ResultFiles:
    if not days > 0:
        raise InputError(f"--days {days:g}: must be more than 0")
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out}: is a file. Name a folder")
    if out.resolve().parts[-2:] == ("data", "results") and (out / "../../dvc.yaml").exists():
        raise InputError(f"--out {out}: holds a workspace's results. Name another folder")
    return ResultFiles(out)


def _fitted_slots(stored: StoredModels, recording: Recording, name: str, days: float) -> int:
    if stored.needs_a_past(recording.subject, name):
        before = len(recording) - recording.slots(min(days, LONGEST_DAYS) * DAY_MIN)
        return min(len(recording), max(before, recording.slots(DAY_MIN)))
    return 0 if name in UNFITTED_FAMILIES else stored.fitted_slots(recording)


def _model(stored: StoredModels, past: Recording, name: str, baseline: Forecaster) -> ServedModel:
    """A workspace's copy of `pretrained` has intervals from days that this may score."""
    if name in UNFITTED_FAMILIES:
        return ServedModel(baseline if name == BASELINE else stored.pretrained, name)
    return stored.model_after(past, name)


def _has_targets(recording: Recording, days: float, horizon_min: int) -> bool:
    """A stray reading long after the rest, alone in the last days, is nothing to score."""
    start = max(0, len(recording) - days * DAY_MIN / recording.step_min)
    if recording.measured[int(start) :].sum() * recording.step_min < WARM_UP_MIN:
        return False
    earliest = int(recording.measured.argmax()) + recording.slots(max(horizon_min, WARM_UP_MIN))
    first_target = max(earliest, start + WARM_UP_MIN / recording.step_min)
    return bool(recording.measured[int(np.ceil(first_target)) :].any())

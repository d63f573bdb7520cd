"""`glucast backtest`: scoring a model and the alarms on the last days of some records."""

from collections.abc import Sequence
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
from glucast.read_options import ReadOptions
from glucast.readers import read_source
from glucast.readers.log import Log, preferred_unit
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
from glucast.workspace.versioned_files import write_versioned_json

MAX_DAYS = 36_500

ForecastsByFamily = dict[str, Forecasts]
"""One person's forecasts, by the family that is tested and by the baseline."""


def write_backtest(
    path: str,
    out: Path,
    days: float,
    family: str,
    stored: StoredModels,
    unit: Unit | None,
    options: ReadOptions,
) -> Results:
    """Backtest a family on each person in `path`, and write the tables and the report into `out`.

    With `unit=None`, the report opens in the unit of the records.
    """
    _check_request(out, days)
    source = read_source(path, options)
    people: dict[str, ForecastsByFamily] = {}
    skipped = {}
    for recording in source.recordings(stored.observer.warn, join_warnings=True):
        try:
            people[recording.subject] = _backtest_person(recording, days, family, stored)
        except TooLittleDataError as reason:
            skipped[recording.subject] = str(reason)
            stored.observer.warn(f"{recording.subject} was skipped: {reason}")
    if not people:
        raise InputError("nobody has readings to score. Give a longer record, or more --days")

    if not any(out.glob("*")):  # The folder is about to hold patient data.
        write_text(out / ".gitignore", "*\n")
    files = ResultFiles(out)
    _write_tables(files, list(people.values()), family, stored)
    _write_json_files(
        files, [person[family] for person in people.values()], family, source.logs, stored
    )

    def scored_period(subject: str) -> tuple[Recording, int]:
        forecasts = people[subject][family]
        return forecasts.recording, forecasts.period_start or 0

    cohort = {
        "simulated": are_simulated(people),
        "people": list(people),
        "skipped": skipped,
        "quality": [asdict(report) for report in inspect_logs(source.logs)],
    }
    unit = unit or preferred_unit(source.logs)
    results = Results(files, cohort, scored_period, stored.alarm_settings, unit)
    write_page(results, {"code_version": code_version(), "model": family, "days": days})
    return results


def _check_request(out: Path, days: float) -> None:
    if not days > 0:  # This refuses NaN too.
        raise InputError(f"--days {days:g}: must be more than 0")
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out}: is a file. Name a folder")
    if out.resolve().parts[-2:] == ("data", "results") and (out / "../../dvc.yaml").exists():
        raise InputError(f"--out {out}: holds a workspace's results. Name another folder")


def _backtest_person(
    recording: Recording, days: float, family: str, stored: StoredModels
) -> ForecastsByFamily:
    """Forecast a person's last days, less any that the model was fitted on."""
    fitted_slots = _fitted_slots(recording, days, family, stored)
    model = _model_to_test(recording.head(fitted_slots), family, stored)
    test_days = days
    if fitted_slots:
        test_days = min(days, (len(recording) - fitted_slots) * recording.step_min / DAY_MIN)

    longest_min = max(model.horizons_min)
    if not _has_targets(recording, test_days, longest_min):
        if test_days < days:
            raise TooLittleDataError(f"{family} was fitted on nearly all of this record")
        raise TooLittleDataError(
            f"scoring needs over {WARM_UP_MIN} min of readings in the days asked for, "
            f"and one that is {longest_min} min after the record's first"
        )
    if test_days < days:
        stored.observer.warn(
            f"{recording.subject}: {family} was fitted on all but the last {test_days:.1f} days"
        )

    forecasts = {family: model.backtest(recording, test_days)}
    if family != BASELINE:
        baseline = _baseline(stored)
        forecasts[BASELINE] = backtest_days(baseline, recording, test_days, model.horizons_min)
    return forecasts


def _fitted_slots(recording: Recording, days: float, family: str, stored: StoredModels) -> int:
    """Count the slots at the start of a recording that the model has seen, or will be fitted on."""
    if family in UNFITTED_FAMILIES:
        return 0
    if not stored.fits_now(recording.subject, family):
        return stored.fitted_slots(recording)
    # The model will be fitted on everything before the test days, and on at least one day.
    slots_before_test = len(recording) - recording.slots(min(days, MAX_DAYS) * DAY_MIN)
    return min(len(recording), max(slots_before_test, recording.slots(DAY_MIN)))


def _model_to_test(past: Recording, family: str, stored: StoredModels) -> ServedModel:
    # These two use the shipped intervals. Those of a workspace's copies may have been calibrated on
    # the very days that the backtest scores.
    if family == BASELINE:
        return ServedModel(_baseline(stored), family)
    if family == stored.pretrained.name:
        return ServedModel(stored.pretrained, family)
    return stored.model_for(past, family)


def _baseline(stored: StoredModels) -> Forecaster:
    """Return persistence, with the intervals that were calibrated for it in pre-training."""
    calibration = from_state(stored.pretrained.state, BASELINE, Calibration)
    return Persistence().with_state({}).with_calibration(calibration)


def _has_targets(recording: Recording, days: float, horizon_min: int) -> bool:
    """Tell whether the last days have readings to score. One stray late reading is not enough."""
    start = max(0, len(recording) - days * DAY_MIN / recording.step_min)
    if recording.measured[int(start) :].sum() * recording.step_min < WARM_UP_MIN:
        return False
    first_reading = int(recording.measured.argmax())
    first_target = max(
        first_reading + recording.slots(max(horizon_min, WARM_UP_MIN)),
        start + WARM_UP_MIN / recording.step_min,
    )
    return bool(recording.measured[int(np.ceil(first_target)) :].any())


def _write_tables(
    files: ResultFiles, people: list[ForecastsByFamily], family: str, stored: StoredModels
) -> None:
    """Replay the shipped alarms, score them and the forecasts, and write the Parquet tables."""
    tested = [person[family] for person in people]
    offsets = set[Offset]().union(*(offsets_of(forecasts.recording) for forecasts in tested))
    risk, settings = stored.pretrained_risk, stored.alarm_settings
    policies: dict[str, Policy] = {"risk": risk, "threshold": Threshold(), "trend": Trend()}

    def replay_alarms(forecasts: Forecasts) -> AlarmResults:
        start = forecasts.period_start or 0
        return AlarmResults.of(forecasts.recording, start, policies, risk, settings, offsets)

    write_alarms(files, map(replay_alarms, tested))
    families = list(people[0])
    scores = [ForecastScores.of(person, {}) for person in people]
    write_scores(files, scores, families, family, seed=0)
    named_forecasts = ((name, person[name]) for name in families for person in people)
    write_forecast_tables(files, named_forecasts, (), offsets)


def _write_json_files(
    files: ResultFiles,
    tested: list[Forecasts],
    family: str,
    logs: Sequence[Log],
    stored: StoredModels,
) -> None:
    """Write the JSON files that the report reads, as a run of the pipeline would."""
    pretrained_on = [
        forecasts.subject
        for forecasts in tested
        if stored.pretrained.was_pretrained_on(forecasts.recording)
    ]
    write_versioned_json(
        files.best, best=family, validation_rmse_mgdl={}, pretrained_on=pretrained_on
    )
    write_versioned_json(files.failures, failures=[])
    app_forecasts = {log.subject: log.app_forecasts for log in logs}
    pairs = [(forecasts, app_forecasts[forecasts.subject]) for forecasts in tested]
    write_versioned_json(files.apps, scores=compare_with_apps(pairs))

"""Reading or simulating a cohort, and storing a recording for everyone who has enough data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from glucast.errors import InputError, TooLittleDataError
from glucast.files import scratch_folder
from glucast.on_demand import Map
from glucast.readers import Source, read_source
from glucast.readers.assembly.grid import to_grid
from glucast.readers.assembly.stored_log import StoredLog
from glucast.readers.log import as_log
from glucast.readers.quality.copies import Hashes, SharedTrace, shared_traces, trace_hashes
from glucast.readers.quality.report import QualityReport, inspect_log
from glucast.recording import Recording
from glucast.simulator.settings import SimulationSettings
from glucast.tasks.cohort.leakage import without_leaked_readings
from glucast.windows import WARM_UP_MIN, Split
from glucast.workspace.params.schema import Params
from glucast.workspace.store import person_file, write_recording

MAX_REASONS_SHOWN = 5


@dataclass(frozen=True, repr=False)
class Cohort:
    """The people whom the pipeline can use, and what reading their data has found."""

    folder: Path
    """The folder with a recording for each of `people`."""
    people: list[str]
    skipped: dict[str, str]
    """The reason for leaving out each of the others."""
    quality: list[QualityReport]
    files: list[Path]
    warnings: list[str]


@dataclass(frozen=True, repr=False)
class _PersonResult:
    """What is kept in memory of one person, once their recording has been stored."""

    quality: QualityReport
    trace_hashes: Hashes
    skip_reason: str | None


def read_cohort(path: Path | None, params: Params, folder: Path, parallel_map: Map = map) -> Cohort:
    """Read a file or folder, or simulate people if `path` is None, and store them in `folder`.

    Raises `InputError` unless the pipeline can run on the data.
    """
    with scratch_folder(folder / "logs") as log_folder:
        if path:
            source = read_source(path, params.input, log_folder, parallel_map)
        else:
            simulate = partial(_simulate_person, params.simulation, log_folder)
            source = Source(list(parallel_map(simulate, range(params.simulation.people))), [], [])
        results = _store_everyone(source, params, folder, parallel_map)

    skipped = {
        subject: result.skip_reason for subject, result in results.items() if result.skip_reason
    }
    people = [subject for subject in results if subject not in skipped]
    if not people:
        reasons = [f"{subject}: {reason}" for subject, reason in skipped.items()]
        raise InputError(
            f"{path or 'simulation.days'}: nobody has enough data "
            f"({'; '.join(reasons[:MAX_REASONS_SHOWN])}). Give a longer record"
        )
    quality = [result.quality for result in results.values()]
    return Cohort(folder, people, skipped, quality, source.files, source.warnings)


def _simulate_person(settings: SimulationSettings, log_folder: Path, number: int) -> StoredLog:
    from glucast.simulator.cohort import simulate_person  # It imports numba, which is slow.

    return StoredLog.of(as_log(simulate_person(settings, number), "simulated"), log_folder)


def _store_everyone(
    source: Source, params: Params, folder: Path, parallel_map: Map
) -> dict[str, _PersonResult]:
    """Store each person's recording, and then store again those who share readings with others."""
    stored_logs = {stored_log.subject: stored_log for stored_log in source.people}
    first_results = parallel_map(partial(_store_person, params, folder), source.people)
    results = dict(zip(stored_logs, first_results, strict=True))
    usable_logs = {
        subject: stored_log
        for subject, stored_log in stored_logs.items()
        if not results[subject].skip_reason
    }

    traces_by_subject: dict[str, list[SharedTrace]] = {}
    for trace in shared_traces(source.logs, [result.trace_hashes for result in results.values()]):
        traces_by_subject.setdefault(trace.subject, []).append(trace)
    for subject, traces in traces_by_subject.items():
        results[subject] = _store_without_leaks(
            params, folder, stored_logs[subject], results[subject], traces, usable_logs
        )
    return results


def _store_person(params: Params, folder: Path, stored_log: StoredLog) -> _PersonResult:
    """Put one person's data on a grid, and store the recording if it is long enough."""
    log = stored_log.log()
    skip_reason = None
    try:
        _check_and_write(to_grid(log)[0], params, folder)
    except TooLittleDataError as error:
        skip_reason = str(error)
    return _PersonResult(inspect_log(log), trace_hashes(log), skip_reason)


def _store_without_leaks(
    params: Params,
    folder: Path,
    stored_log: StoredLog,
    first_result: _PersonResult,
    traces: list[SharedTrace],
    usable_logs: Mapping[str, StoredLog],
) -> _PersonResult:
    """Store a person again, without the readings that are in someone else's test period."""
    log = stored_log.log()
    skip_reason = first_result.skip_reason
    if not skip_reason:
        copies = (
            (trace, to_grid(usable_logs[trace.other_subject].log())[0])
            for trace in traces
            if trace.other_subject in usable_logs
        )
        recording, warnings = without_leaked_readings(to_grid(log)[0], copies, params.split)
        log = replace(log, warnings=(*log.warnings, *warnings))
        try:
            _check_and_write(recording, params, folder)
        except TooLittleDataError as error:
            person_file(folder, stored_log.subject).unlink()
            skip_reason = "; ".join([*warnings, str(error)])
    return replace(first_result, quality=inspect_log(log, traces), skip_reason=skip_reason)


def _check_and_write(recording: Recording, params: Params, folder: Path) -> None:
    """Write a recording, unless it cannot be split into periods and scored at every horizon."""
    split = Split.of(recording, params.split)
    for horizon_min in params.horizons_min:
        if horizon_min % recording.step_min:
            raise InputError(
                f"horizons_min has {horizon_min}, but {recording.subject}'s sensor reads every "
                f"{recording.step_min} min. Use multiples of {recording.step_min}"
            )
        first_target = split.test_start + recording.slots(max(WARM_UP_MIN, horizon_min))
        if not recording.measured[first_target:].any():
            raise TooLittleDataError(
                f"the test period has no reading to score at {horizon_min} min"
            )
    write_recording(folder, recording)

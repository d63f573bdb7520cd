"""Putting everyone who has enough data on a grid. With no files, a cohort is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from glucast.errors import InputError, TooLittleDataError
from glucast.files import scratch
from glucast.on_demand import Map
from glucast.readers import Source, read_source
from glucast.readers.assembly.filing import StoredLog
from glucast.readers.assembly.grid import to_grid
from glucast.readers.log import as_log
from glucast.readers.quality.copies import Hashes, SharedTrace, shared_traces, trace_hashes
from glucast.readers.quality.report import Report, inspect_log
from glucast.recording import Recording
from glucast.simulator.settings import SimulationSettings
from glucast.tasks.cohort.shared_tests import without_others_tests
from glucast.windows import WARM_UP_MIN, Split
from glucast.workspace.params import Params
from glucast.workspace.store import person_file, write_recording


@dataclass(frozen=True, repr=False)
class Cohort:
    folder: Path
    """It has a recording for each of the people."""
    people: list[str]
    skipped: dict[str, str]
    """Why each person who was left out was left out."""
    quality: list[Report]
    files: list[Path]
    warnings: list[str]


@dataclass(frozen=True, repr=False)
class Intake:
    report: Report
    hashes: Hashes
    reason: str | None
    """Why there is no recording."""


def read_cohort(path: Path | None, params: Params, folder: Path, parallel_map: Map = map) -> Cohort:
    """Read a file or folder, or simulate, and raise an error unless the pipeline can run on it."""
    with scratch(folder / "logs") as log_folder:
        if path:
            source = read_source(path, params.input, log_folder, parallel_map)
        else:
            source = Source(_simulated(params.simulation, log_folder, parallel_map), [], [])
        filed = {own.subject: own for own in source.people}
        taken = parallel_map(partial(_take_in, params, folder), source.people)
        people = dict(zip(filed, taken, strict=True))
        usable = {subject: filed[subject] for subject, own in people.items() if not own.reason}
        copies: dict[str, list[SharedTrace]] = {}
        for trace in shared_traces(source.logs, [own.hashes for own in people.values()]):
            copies.setdefault(trace.own, []).append(trace)
        for subject, traces in copies.items():
            people[subject] = _with_copies(params, folder, usable, filed[subject], traces)

    skipped = {subject: own.reason for subject, own in people.items() if own.reason}
    if len(skipped) == len(people):
        reasons = "; ".join(f"{name}: {reason}" for name, reason in list(skipped.items())[:5])
        raise InputError(
            f"{path or 'simulation.days'}: nobody has enough data ({reasons}). Give a longer record"
        )
    kept, quality = (
        [own for own in people if own not in skipped],
        [p.report for p in people.values()],
    )
    return Cohort(folder, kept, skipped, quality, source.files, source.warnings)


def _simulated(
    settings: SimulationSettings, log_folder: Path, parallel_map: Map
) -> list[StoredLog]:
    return list(parallel_map(partial(_simulate, settings, log_folder), range(settings.people)))


def _simulate(settings: SimulationSettings, log_folder: Path, number: int) -> StoredLog:
    from glucast.simulator.cohort import simulate_person  # Its compiler is slow to import.

    return StoredLog.of(as_log(simulate_person(settings, number), "simulated"), log_folder)


def _take_in(params: Params, folder: Path, filed: StoredLog) -> Intake:
    log, reason = filed.log(), None
    try:
        write_recording(folder, _checked(to_grid(log)[0], params))
    except TooLittleDataError as error:
        reason = str(error)
    return Intake(inspect_log(log), trace_hashes(log), reason)


def _with_copies(
    params: Params,
    folder: Path,
    usable: Mapping[str, StoredLog],
    filed: StoredLog,
    traces: list[SharedTrace],
) -> Intake:
    """Take in anew someone who shares readings with others."""
    intake, log = _take_in(params, folder, filed), filed.log()
    if not intake.reason:
        others = ((t, to_grid(usable[t.other].log())[0]) for t in traces if t.other in usable)
        recording, warnings = without_others_tests(to_grid(log)[0], others, params.split)
        log = replace(log, warnings=(*log.warnings, *warnings))
        try:
            write_recording(folder, _checked(recording, params))
        except TooLittleDataError as error:
            person_file(folder, filed.subject).unlink()
            intake = replace(intake, reason="; ".join([*warnings, str(error)]))
    return replace(intake, report=inspect_log(log, traces))


def _checked(recording: Recording, params: Params) -> Recording:
    split = Split.of(recording, params.split)
    for horizon in params.horizons_min:
        if horizon % recording.step_min:
            raise InputError(
                f"horizons_min has {horizon}, but {recording.subject}'s sensor reads every "
                f"{recording.step_min} min. Use multiples of {recording.step_min}"
            )
        first_target = split.test_start + recording.slots(max(WARM_UP_MIN, horizon))
        if not recording.measured[first_target:].any():
            raise TooLittleDataError(f"the test period has no reading to score at {horizon} min")
    return recording

"""Putting everyone who has enough data on a grid. With no files, a cohort is simulated."""

from dataclasses import dataclass, replace
from pathlib import Path

from glucast.errors import InputError, TooLittleDataError
from glucast.readers import Source, read_source
from glucast.readers.assembly.grid import to_grid
from glucast.readers.log import Log, as_log
from glucast.readers.quality.faults import shared_traces
from glucast.readers.quality.report import Report, inspect_logs
from glucast.recording import Recording
from glucast.tasks.cohort.shared_tests import without_others_tests
from glucast.tasks.workspace.params import Params
from glucast.windows import WARM_UP_MIN, Split


@dataclass(frozen=True, repr=False)
class Cohort:
    source: Source
    quality: list[Report]
    recordings: list[Recording]
    skipped: dict[str, str]
    """Why each person who was left out was left out."""


def read_cohort(path: Path | None, params: Params) -> Cohort:
    """Read a file or folder, or simulate, and raise an error unless the pipeline can run on it."""
    source = read_source(path, params.input) if path else Source(_simulated(params), [], [])
    usable, skipped = {}, {}
    for log in source.logs:
        try:
            usable[log.subject] = _checked(to_grid(log)[0], params)
        except TooLittleDataError as reason:
            skipped[log.subject] = str(reason)
    recordings, logs = [], {log.subject: log for log in source.logs}
    traces = list(shared_traces([logs[subject] for subject in usable]))
    for subject in usable:
        recording, warnings = without_others_tests(subject, usable, traces, params.split)
        logs[subject] = replace(logs[subject], warnings=(*logs[subject].warnings, *warnings))
        try:
            recordings.append(_checked(recording, params))
        except TooLittleDataError as reason:
            skipped[subject] = "; ".join([*warnings, str(reason)])
    if not recordings:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in list(skipped.items())[:5])
        raise InputError(
            f"{path or 'simulation.days'}: nobody has enough data ({reasons}). Give a longer record"
        )
    return Cohort(source, inspect_logs(list(logs.values())), recordings, skipped)


def _simulated(params: Params) -> list[Log]:
    from glucast.simulator.cohort import simulate  # Its compiler is slow to import.

    return [as_log(recording, "simulated") for recording in simulate(params.simulation)]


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

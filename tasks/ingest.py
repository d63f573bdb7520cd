"""Stage: read the raw files, and put everyone who has enough data on a grid."""

from dataclasses import dataclass
from pathlib import Path

from glucast.errors import InputError, TooLittleDataError
from glucast.files import replacing
from glucast.readers import read_source
from glucast.readers.grid import to_grid
from glucast.recording import Recording
from glucast.tasks.params import Params
from glucast.tasks.stage import Stage
from glucast.tasks.store import write_record, write_recording
from glucast.windows import Split, scored_origins


@dataclass(frozen=True)
class Cohort:
    recordings: list[Recording]
    warnings: dict[str, list[str]]
    skipped: dict[str, str]
    """Why each person who was left out was left out."""
    files: list[Path]
    passed_over: list[Path]


def run(stage: Stage) -> None:
    workspace = stage.workspace
    cohort = read_cohort(workspace.raw, stage.params)
    with replacing(workspace.recordings) as folder:
        folder.mkdir()
        for recording in cohort.recordings:
            write_recording(folder, recording)
    people = {
        recording.subject: {
            "step_min": recording.step_min,
            "first": str(recording.local_times[0]),
            "last": str(recording.local_times[-1]),
            "measured_slots": int(recording.measured.sum()),
            "slots": len(recording),
            "warnings": cohort.warnings[recording.subject],
        }
        for recording in cohort.recordings
    }
    write_record(workspace.ingest_report, people=people, skipped=cohort.skipped)


def read_cohort(path: Path, params: Params) -> Cohort:
    """Read a file or folder, and raise an error unless the pipeline can run on it."""
    source = read_source(path)
    recordings, warnings, skipped = [], {}, {}
    for log in source.logs:
        try:
            recording, warnings[log.subject] = to_grid(log)
            _check(recording, params)
            recordings.append(recording)
        except TooLittleDataError as reason:
            skipped[log.subject] = str(reason)
    if not recordings:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in list(skipped.items())[:5])
        raise InputError(f"{path}: nobody has enough data ({reasons}). Give a longer record")
    return Cohort(recordings, warnings, skipped, source.files, source.passed_over)


def _check(recording: Recording, params: Params) -> None:
    split = Split.of(recording, params.split)
    for horizon in params.horizons_min:
        if horizon % recording.step_min:
            raise InputError(
                f"horizons_min has {horizon}, but {recording.subject}'s sensor reads every "
                f"{recording.step_min} min. Use multiples of {recording.step_min}"
            )
        if not len(scored_origins(recording, split.test_start, horizon)):
            raise TooLittleDataError(f"the test period has no reading to score at {horizon} min")

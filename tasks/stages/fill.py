"""Stage: fill the gaps in each person's glucose readings."""

from functools import partial
from pathlib import Path

from glucast.files import atomic_write
from glucast.gaps import fill_gaps
from glucast.tasks.execution.stage import Stage
from glucast.windows import Split
from glucast.workspace.params.schema import Params
from glucast.workspace.store import read_recording, subjects_in, write_recording


def run(stage: Stage) -> None:
    """Write a copy of each recording with its gaps filled."""
    source = stage.workspace.recordings
    with atomic_write(stage.workspace.filled) as folder:
        folder.mkdir()
        stage.each(partial(_fill_person, source, folder, stage.params), subjects_in(source))


def _fill_person(source: Path, folder: Path, params: Params, subject: str) -> None:
    """Fill one person's gaps, with a filler that learns only from their training period."""
    recording = read_recording(source, subject)
    training_slots = Split.of(recording, params.split).validation_start
    write_recording(folder, fill_gaps(recording, training_slots, params.gaps))

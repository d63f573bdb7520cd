"""Stage: fill gaps in glucose."""

from functools import partial
from pathlib import Path

from glucast.files import replacing
from glucast.gaps import fill_gaps
from glucast.tasks.execution.stage import Stage
from glucast.windows import Split
from glucast.workspace.params import Params
from glucast.workspace.store import read_recording, subjects_in, write_recording


def run(stage: Stage) -> None:
    source = stage.workspace.recordings
    with replacing(stage.workspace.filled) as folder:
        folder.mkdir()
        stage.each(partial(_fill, source, folder, stage.params), subjects_in(source))


def _fill(source: Path, folder: Path, params: Params, subject: str) -> None:
    recording = read_recording(source, subject)
    training_slots = Split.of(recording, params.split).validation_start
    write_recording(folder, fill_gaps(recording, training_slots, params.gaps))

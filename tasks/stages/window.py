"""Stage: split each person by time, and choose the windows that later stages fit and score on."""

from functools import partial
from pathlib import Path

import numpy as np

from glucast.files import atomic_write
from glucast.recording import Recording
from glucast.tasks.execution.stage import Stage
from glucast.windows import Split, Windows, readings_ahead, subsample
from glucast.workspace.params.schema import Params
from glucast.workspace.store import Person, read_recording, subjects_in, write_windows

# Neighbouring origins have nearly the same errors, so a search loses little by skipping some.
VALIDATION_SPACING_MIN = 15


def run(stage: Stage) -> None:
    """Write each person's split, and the origins of their windows."""
    filled = stage.workspace.filled
    with atomic_write(stage.workspace.windows) as folder:
        folder.mkdir()
        stage.each(partial(_write_person, filled, folder, stage.params), subjects_in(filled))


def _write_person(filled: Path, folder: Path, params: Params, subject: str) -> None:
    write_windows(folder, _split_into_windows(read_recording(filled, subject), params))


def _split_into_windows(recording: Recording, params: Params) -> Person:
    split = Split.of(recording, params.split)
    future_min = max(params.horizons_min)
    training = Windows.of(recording.head(split.validation_start), future_min, params.windows)
    final = Windows.of(recording.head(split.test_start), future_min, params.windows)

    # A validation origin needs a reading to be scored against, before the test period begins.
    origins = np.arange(split.validation_start, split.test_start)
    steps = np.array(params.horizons_min) // recording.step_min
    has_target = np.isfinite(readings_ahead(final.recording, origins, steps)).any(axis=1)
    return Person(
        recording,
        split,
        training,
        validation_origins=subsample(origins[has_target], recording.slots(VALIDATION_SPACING_MIN)),
        final=final,
        test_origins=np.arange(split.test_start, len(recording)),
    )

"""Stage: split each person by time, and choose the windows that later stages fit and score on."""

from functools import partial
from pathlib import Path

import numpy as np

from glucast.files import replacing
from glucast.recording import Recording
from glucast.tasks.execution.stage import Stage
from glucast.windows import Split, Windows, readings_ahead, thinned
from glucast.workspace.params import Params
from glucast.workspace.store import Person, read_recording, subjects_in, write_windows

# Neighbouring origins have nearly the same errors, so a search loses little by skipping some.
VALIDATION_SPACING_MIN = 15


def run(stage: Stage) -> None:
    filled = stage.workspace.filled
    with replacing(stage.workspace.windows) as folder:
        folder.mkdir()
        stage.each(partial(_window, filled, folder, stage.params), subjects_in(filled))


def _window(filled: Path, folder: Path, params: Params, subject: str) -> None:
    write_windows(folder, _windowed(read_recording(filled, subject), params))


def _windowed(recording: Recording, params: Params) -> Person:
    split = Split.of(recording, params.split)
    training, final = (
        Windows.of(recording.head(end), max(params.horizons_min), params.windows)
        for end in (split.validation_start, split.test_start)
    )
    origins = np.arange(split.validation_start, split.test_start)
    steps = np.array(params.horizons_min) // recording.step_min
    has_target = np.isfinite(readings_ahead(final.recording, origins, steps)).any(axis=1)
    return Person(
        recording,
        split,
        training,
        validation_origins=thinned(origins[has_target], recording.slots(VALIDATION_SPACING_MIN)),
        final=final,
        test_origins=np.arange(split.test_start, len(recording)),
    )

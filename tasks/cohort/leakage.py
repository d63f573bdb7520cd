"""Keeping a pooled model from learning one person's test period out of another person's record."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from glucast.readers.log import count_warnings
from glucast.readers.quality.copies import SharedTrace
from glucast.recording import Recording
from glucast.windows import Split, SplitSettings


def without_leaked_readings(
    recording: Recording, copies: Iterable[tuple[SharedTrace, Recording]], settings: SplitSettings
) -> tuple[Recording, list[str]]:
    """Remove the training readings that are copies of someone else's test readings.

    Each of `copies` is a stretch of readings that this person shares, and the recording of the
    person whom they share it with. Returns the new recording, and a warning for each removal.
    """
    step_s = 60 * recording.step_min
    slots = np.arange(len(recording))
    times_s = recording.start_s + step_s * slots
    is_trained_on = slots < Split.of(recording, settings).test_start
    measured = recording.measured
    warnings: list[str] = []
    for trace, other in copies:
        # A slot holds what was read since the slot before it.
        other_test_start = Split.of(other, settings).test_start
        after_s = max(trace.start_s - 1, _slot_time_s(other, other_test_start - 1))
        before_s = min(trace.end_s, _slot_time_s(other, len(other) - 1)) + step_s
        is_leaked = measured & is_trained_on & (times_s > after_s) & (times_s < before_s)
        warnings += count_warnings(
            {f"readings of {trace.other_subject}'s test period, left out": is_leaked.sum()}
        )
        measured = measured & ~is_leaked
    glucose_mgdl = np.where(measured, recording.glucose_mgdl, np.nan)
    return replace(recording, glucose_mgdl=glucose_mgdl, measured=measured), warnings


def _slot_time_s(recording: Recording, slot: int) -> int:
    return recording.start_s + 60 * recording.step_min * slot

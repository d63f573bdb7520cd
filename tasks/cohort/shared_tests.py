"""Keep a pooled model from learning one person's test period out of another person's record."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from glucast.readers.log import counted
from glucast.readers.quality.copies import SharedTrace
from glucast.recording import Recording
from glucast.windows import Split, SplitSettings


def without_others_tests(
    recording: Recording, others: Iterable[tuple[SharedTrace, Recording]], settings: SplitSettings
) -> tuple[Recording, list[str]]:
    """The recording, less what it could teach of a test period, and a warning if any."""
    warnings: list[str] = []
    times_s = _time_s(recording, 0) + 60 * recording.step_min * np.arange(len(recording))
    learnt = np.arange(len(recording)) < Split.of(recording, settings).test_start
    measured = recording.measured
    for trace, other in others:
        # A slot holds what was read since the one before it.
        after_s = max(trace.start_s - 1, _time_s(other, Split.of(other, settings).test_start - 1))
        before_s = min(trace.end_s, _time_s(other, len(other) - 1)) + 60 * recording.step_min
        copied = measured & learnt & (times_s > after_s) & (times_s < before_s)
        warnings += counted({f"readings of {trace.other}'s test period, left out": copied.sum()})
        measured = measured & ~copied
    glucose = np.where(measured, recording.glucose_mgdl, np.nan)
    return replace(recording, glucose_mgdl=glucose, measured=measured), warnings


def _time_s(recording: Recording, slot: int) -> int:
    return recording.start_s + 60 * recording.step_min * slot

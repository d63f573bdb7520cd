"""Finding one person's trace in another's record.

Two people often have the same value at the same moment, but hardly ever at three moments in an
hour. So records are compared only if they share several hashes of such triples. A triple is chosen
by the clock, which lets a copy lack some readings, or lie between those of another sensor.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glucast.arrays import Ints
from glucast.readers.log import Log
from glucast.readers.quality.faults import DAY_S, LEAST_READINGS, day_of, distinct

VALUE_CODES = 2**14
TRIPLE_S = (0, 1800, 3600)
KEPT_ONE_IN, LEAST_SHARED_HASHES = 4, 2

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class SharedTrace:
    """Days on which `own` has mostly the same readings as `other`."""

    own: str
    other: str
    start_s: int
    end_s: int
    readings: int

    @property
    def warning(self) -> str:
        period = f"{day_of(self.start_s)} to {day_of(self.end_s - 1)}"
        return f"readings that {self.other} has too, from {period}: {self.readings}"


def trace_hashes(log: Log) -> Hashes:
    """A flat triple says nothing: many sensors stand at their limit for hours."""
    marks = _marks(log)
    times_s, hashes = marks // VALUE_CODES, np.zeros(len(marks), np.uint64)
    halfway_s = (times_s[:-1] + times_s[1:]) / 2
    triples = np.array([marks[halfway_s.searchsorted(times_s + later)] for later in TRIPLE_S])
    for own in triples:
        hashes = pd.util.hash_array(hashes + own.astype(np.uint64))
    return np.unique(hashes[(hashes % KEPT_ONE_IN == 0) & (np.ptp(triples % VALUE_CODES, 0) > 0)])


def shared_traces(logs: Sequence[Log], hashes: Sequence[Hashes]) -> Iterator[SharedTrace]:
    """Once from each side."""
    for pair in _suspects(hashes):
        one, other = (logs[number] for number in pair)
        ours, theirs = _marks(one), _marks(other)
        shared, *sizes = (
            pd.Series(marks // VALUE_CODES // DAY_S).value_counts()
            for marks in (np.intersect1d(ours, theirs), ours, theirs)
        )
        days = shared[shared >= np.minimum(*(own[shared.index] for own in sizes)) / 2]
        if (readings := int(days.sum())) >= LEAST_READINGS:
            span_s = DAY_S * int(days.index.min()), DAY_S * (int(days.index.max()) + 1)
            yield SharedTrace(one.subject, other.subject, *span_s, readings)
            yield SharedTrace(other.subject, one.subject, *span_s, readings)


def _marks(log: Log) -> Ints:
    """Each reading's time and value as one number, in time order."""
    times_s, values = distinct(log)
    return times_s * VALUE_CODES + (10 * values).round().astype(int) % VALUE_CODES


def _suspects(hashes: Sequence[Hashes]) -> list[tuple[int, int]]:
    everyone = np.concatenate([np.zeros(0, np.uint64), *hashes])
    ordered = np.sort(everyone)
    places = np.flatnonzero(pd.Index(everyone).isin(ordered[1:][ordered[1:] == ordered[:-1]]))
    people = np.cumsum([len(own) for own in hashes]).searchsorted(places, "right")
    repeated = pd.DataFrame({"hash": everyone[places], "person": people})
    counts = repeated.merge(repeated, on="hash").groupby(["person_x", "person_y"]).size()
    return [
        (one, other) for one, other in counts.index[counts >= LEAST_SHARED_HASHES] if one > other
    ]

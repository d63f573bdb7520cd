"""Find one person's readings in another's record, without comparing every pair of records.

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
from glucast.readers.log import DAY_S, Log, date_text
from glucast.readers.quality.faults import distinct_readings

VALUE_CODES = 2**14
"""A reading's key is its time in seconds times this, plus its value in tenths of mg/dL."""
TRIPLE_DELAYS_S = (0, 1800, 3600)
HASH_SAMPLING = 4  # One hash in this many is kept, to save memory.
MIN_SHARED_HASHES = 2
MIN_COPIED_READINGS = 200

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class SharedTrace:
    """A run of days on which a subject has mostly the same readings as another."""

    subject: str
    other_subject: str
    start_s: int
    end_s: int
    readings: int

    @property
    def warning(self) -> str:
        """The warning for the subject's quality report."""
        period = f"{date_text(self.start_s)} to {date_text(self.end_s - 1)}"
        return f"readings that {self.other_subject} has too, from {period}: {self.readings}"


def trace_hashes(log: Log) -> Hashes:
    """Hash a sample of a log's triples of readings, for `shared_traces`."""
    keys = _reading_keys(log)
    times_s = keys // VALUE_CODES
    midpoints_s = (times_s[:-1] + times_s[1:]) / 2  # Searching these finds the nearest reading.
    triples = np.array(
        [keys[midpoints_s.searchsorted(times_s + delay_s)] for delay_s in TRIPLE_DELAYS_S]
    )
    hashes = np.zeros(len(keys), np.uint64)
    for delayed_keys in triples:
        hashes = pd.util.hash_array(hashes + delayed_keys.astype(np.uint64))
    # A flat triple says nothing, since many sensors stand at their limit for hours.
    is_flat = np.ptp(triples % VALUE_CODES, axis=0) == 0
    return np.unique(hashes[(hashes % HASH_SAMPLING == 0) & ~is_flat])


def shared_traces(logs: Sequence[Log], hashes: Sequence[Hashes]) -> Iterator[SharedTrace]:
    """Yield each trace that two logs share, once for each of them. `hashes` has each log's."""
    for first_index, second_index in _pairs_with_shared_hashes(hashes):
        first, second = logs[first_index], logs[second_index]
        daily_counts = _shared_readings_on_copied_days(first, second)
        count = int(daily_counts.sum())
        if count >= MIN_COPIED_READINGS:
            start_s = DAY_S * int(daily_counts.index.min())
            end_s = DAY_S * (int(daily_counts.index.max()) + 1)
            yield SharedTrace(first.subject, second.subject, start_s, end_s, count)
            yield SharedTrace(second.subject, first.subject, start_s, end_s, count)


def _reading_keys(log: Log) -> Ints:
    """Pack each reading's time and value into one number, in time order."""
    times_s, values_mgdl = distinct_readings(log)
    return times_s * VALUE_CODES + (10 * values_mgdl).round().astype(int) % VALUE_CODES


def _shared_readings_on_copied_days(first: Log, second: Log) -> pd.Series:
    """Count two logs' common readings on each day where they are half or more of either's."""

    def count_by_day(keys: Ints) -> pd.Series:
        return pd.Series(keys // VALUE_CODES // DAY_S).value_counts()

    first_keys, second_keys = _reading_keys(first), _reading_keys(second)
    shared_counts = count_by_day(np.intersect1d(first_keys, second_keys))
    days = shared_counts.index
    smaller_counts = np.minimum(count_by_day(first_keys)[days], count_by_day(second_keys)[days])
    return shared_counts[shared_counts >= smaller_counts / 2]


def _pairs_with_shared_hashes(hashes: Sequence[Hashes]) -> list[tuple[int, int]]:
    """Return the positions of each two logs that share enough hashes to be worth comparing."""
    all_hashes = np.concatenate([np.zeros(0, np.uint64), *hashes])
    sorted_hashes = np.sort(all_hashes)
    repeated_hashes = sorted_hashes[1:][sorted_hashes[1:] == sorted_hashes[:-1]]
    positions = np.flatnonzero(pd.Index(all_hashes).isin(repeated_hashes))
    owners = np.cumsum([len(log_hashes) for log_hashes in hashes]).searchsorted(positions, "right")
    table = pd.DataFrame({"hash": all_hashes[positions], "log": owners})
    counts = table.merge(table, on="hash").groupby(["log_x", "log_y"]).size()
    pairs = counts.index[counts >= MIN_SHARED_HASHES]
    return [(first, second) for first, second in pairs if first > second]

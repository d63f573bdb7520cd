"""Leaving out readings that cannot be right, and counting them."""

from dataclasses import replace

import numpy as np

from glucast.arrays import Bools, Ints
from glucast.readers.log import Log, counted, seconds

POSSIBLE_MGDL = (10, 1000)
YEAR_S = 365 * 24 * 3600
STRAY_READINGS, STRAY_SHARE = 12, 0.01


def cleaned(log: Log) -> Log:
    """With its readings in time order. Cleaning again changes nothing."""
    readings = log.readings_mgdl
    # By value too, so that the order of a file's rows never decides which of two is kept.
    readings = readings.iloc[np.lexsort([readings.to_numpy(), seconds(readings.index)])]
    possible = readings.between(*POSSIBLE_MGDL)
    readings = readings[possible]
    repeated = readings.index.duplicated()
    differs = repeated & (np.abs(np.diff(readings, prepend=0)) > 1)
    readings = readings[~repeated]
    stray = _strays(seconds(readings.index))
    readings = readings[~stray]
    # A new pump dates its first rows years back, and that rate must not hold until the record.
    basal = log.basal_u_per_h
    unset = seconds(basal.index) < seconds(readings.index)[:1].sum() - YEAR_S * bool(len(readings))
    faults = {
        "impossible glucose values, left out": (~possible).sum(),
        "duplicate readings, with a repeated time, left out": (repeated & ~differs).sum(),
        "readings with another's time and a higher value, as from a second stream or a clock "
        "that was put back, left out": differs.sum(),
        "readings with an impossible date, over a year from the rest, left out": stray.sum(),
    }
    return replace(
        log,
        readings_mgdl=readings,
        basal_u_per_h=basal.mask(unset),
        warnings=(*log.warnings, *counted(faults)),
    )


def stretches(times_s: Ints, longest_pause_s: int) -> Ints:
    """Number the stretches between pauses, and give each time its stretch's number."""
    return np.cumsum(np.diff(times_s, prepend=times_s[:1]) > longest_pause_s)


def _strays(times_s: Ints) -> Bools:
    numbers = stretches(times_s, YEAR_S)
    sizes = np.bincount(numbers, minlength=1)
    return sizes[numbers] < min(max(STRAY_READINGS, STRAY_SHARE * len(times_s)), sizes.max())

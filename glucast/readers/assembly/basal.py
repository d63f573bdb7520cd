"""A pump's rate, from a schedule and what overrides it for a while."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.readers.log import seconds


class Override(NamedTuple):
    """The rate is `rate_u_per_h` plus `share` of the scheduled one. Times are in seconds."""

    start_s: float
    end_s: float
    rate_u_per_h: float = 0
    share: float = 0


def overridden(scheduled: pd.Series, overrides: Sequence[Override]) -> pd.Series:
    """Each override lasts until its end or the next one's start. NaN is an unknown rate."""
    scheduled = scheduled.sort_index(kind="stable")
    ordered = sorted(overrides, key=lambda override: override.start_s)
    starts, ends, rates, shares = np.array([(-np.inf, -np.inf, 0, 0), *ordered]).T
    starts, ends = np.ceil(starts), np.ceil(ends)
    knots = np.unique(np.concatenate([seconds(scheduled.index), starts, ends]))
    knots = knots[np.isfinite(knots)]
    usual = np.append(np.nan, scheduled)[np.searchsorted(seconds(scheduled.index), knots, "right")]
    latest = np.searchsorted(starts, knots, "right") - 1
    special = rates[latest] + np.where(shares[latest] == 0, 0, shares[latest] * usual)
    return pd.Series(np.where(knots < ends[latest], special, usual), knots.astype("datetime64[s]"))

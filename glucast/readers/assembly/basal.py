"""Work out a pump's basal rate from its schedule, and the overrides that replace it for a while."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.readers.log import no_events, to_seconds


class Override(NamedTuple):
    """A temporary rate: `rate_u_per_h`, plus `share` times the scheduled rate."""

    start_s: float
    end_s: float
    rate_u_per_h: float = 0
    share: float = 0


# This comes before all others, so that every moment has a latest override.
ALREADY_ENDED = Override(-np.inf, -np.inf)


def apply_overrides(scheduled: pd.Series, overrides: Sequence[Override]) -> pd.Series:
    """Apply overrides to scheduled rates, and return the rate from each change on.

    An override lasts until its end, or until the next one starts. NaN is an unknown rate.
    """
    if scheduled.empty and not overrides:
        return no_events()
    # A site can have thousands of overrides, and this is ten times as fast as `np.array`.
    fields = np.fromiter(chain(ALREADY_ENDED, *overrides), float).reshape(-1, len(Override._fields))
    starts_s, ends_s, rates, shares = fields[np.argsort(fields[:, 0], kind="stable")].T
    starts_s, ends_s = np.ceil(starts_s), np.ceil(ends_s)
    scheduled = scheduled.sort_index(kind="stable")
    scheduled_s = to_seconds(scheduled.index)
    changes_s = np.unique(np.concatenate([scheduled_s, starts_s, ends_s]))
    changes_s = changes_s[np.isfinite(changes_s)]

    scheduled_rates = np.append(np.nan, scheduled)[np.searchsorted(scheduled_s, changes_s, "right")]
    latest = np.searchsorted(starts_s, changes_s, "right") - 1
    # An absolute rate is known even where the scheduled one is not.
    relative_parts = np.where(shares[latest] == 0, 0, shares[latest] * scheduled_rates)
    is_overridden = changes_s < ends_s[latest]
    delivered = np.where(is_overridden, rates[latest] + relative_parts, scheduled_rates)
    return pd.Series(delivered, changes_s.astype("datetime64[s]"))

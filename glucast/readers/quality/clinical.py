"""The consensus metrics of a glucose record, such as time in range.

The ranges, GMI and CV follow Battelino et al. (2019), and the GRI follows Klonoff et al. (2022).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from glucast.arrays import Bools, Floats
from glucast.units import is_above, is_below

VERY_LOW_MGDL, LOW_MGDL, HIGH_MGDL, VERY_HIGH_MGDL = 54, 70, 180, 250
TIGHT_RANGE_TOP_MGDL = 140.6  # Just over 140, so that 7.8 mmol/L is inside.
MIN_DAYS, MIN_COVERAGE_PCT = 14, 70


@dataclass(frozen=True)
class ClinicalMetrics:
    """A record's metrics. The five ranges are shares of the measured readings, and sum to 100."""

    very_low_pct: float
    low_pct: float
    in_range_pct: float
    high_pct: float
    very_high_pct: float
    tight_range_pct: float
    gmi_pct: float | None
    """The glucose management indicator, which estimates HbA1c from mean glucose."""
    cv_pct: float | None
    """The coefficient of variation."""
    gri: float
    """The glycemia risk index, from 0 to 100."""
    enough_data: bool
    """Whether the record is as long and as complete as the consensus asks."""

    @classmethod
    def of(
        cls, readings_mgdl: Floats, days: float, coverage_pct: float, censored: Bools | None = None
    ) -> Self:
        """Compute the metrics of some readings.

        `censored` marks those that were past the sensor's range. They count in the ranges, but
        not in the GMI or the CV, since their values are unknown.
        """

        def percent(mask: Bools) -> float:
            return 100 * int(np.count_nonzero(mask)) / len(readings_mgdl)

        is_very_low = is_below(readings_mgdl, VERY_LOW_MGDL)
        is_low = is_below(readings_mgdl, LOW_MGDL)
        is_high = is_above(readings_mgdl, HIGH_MGDL)
        is_very_high = is_above(readings_mgdl, VERY_HIGH_MGDL)
        very_low_pct, low_pct = percent(is_very_low), percent(is_low & ~is_very_low)
        very_high_pct, high_pct = percent(is_very_high), percent(is_high & ~is_very_high)
        is_in_tight_range = ~is_low & (readings_mgdl < TIGHT_RANGE_TOP_MGDL)
        gri = 3 * (very_low_pct + 0.8 * low_pct) + 1.6 * (very_high_pct + 0.5 * high_pct)
        exact_mgdl = readings_mgdl if censored is None else readings_mgdl[~censored]
        return cls(
            very_low_pct=round(very_low_pct, 2),
            low_pct=round(low_pct, 2),
            in_range_pct=round(percent(~is_low & ~is_high), 2),
            high_pct=round(high_pct, 2),
            very_high_pct=round(very_high_pct, 2),
            tight_range_pct=round(float(100 * is_in_tight_range.mean()), 2),
            gmi_pct=round(_gmi_pct(exact_mgdl), 2) if len(exact_mgdl) else None,
            cv_pct=round(_cv_pct(exact_mgdl), 2) if len(exact_mgdl) else None,
            gri=round(min(100.0, gri), 2),
            enough_data=bool(round(days, 1) >= MIN_DAYS and coverage_pct >= MIN_COVERAGE_PCT),
        )


def _gmi_pct(readings_mgdl: Floats) -> float:
    return float(3.31 + 0.02392 * readings_mgdl.mean())


def _cv_pct(readings_mgdl: Floats) -> float:
    if len(readings_mgdl) == 1:
        return 0.0
    return float(100 * readings_mgdl.std(ddof=1) / readings_mgdl.mean())

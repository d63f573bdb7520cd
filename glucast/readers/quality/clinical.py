"""The consensus figures of a glucose record (Battelino et al., 2019; Klonoff et al., 2022)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from glucast.arrays import Bools, Floats
from glucast.units import is_above, is_below

TIGHT_MGDL = 140.6  # So that 7.8 mmol/L is inside.
LEAST_DAYS, LEAST_COVERAGE_PCT = 14, 70


@dataclass(frozen=True)
class Clinical:
    """Shares are of measured readings. The five ranges sum to 100."""

    very_low_pct: float
    low_pct: float
    in_range_pct: float
    high_pct: float
    very_high_pct: float
    tight_range_pct: float
    gmi_pct: float | None
    cv_pct: float | None
    """Like the mean, these two are without Low and High, whose values are unknown."""
    gri: float
    enough_data: bool

    @classmethod
    def of(
        cls, readings_mgdl: Floats, days: float, coverage_pct: float, censored: Bools | None = None
    ) -> Self:
        """`censored` marks the readings that were past the sensor's range."""
        bands = 2 - sum(is_below(readings_mgdl, own).astype(int) for own in (54, 70))
        bands += sum(is_above(readings_mgdl, own).astype(int) for own in (180, 250))
        very_low, low, in_range, high, very_high = (
            100 * np.bincount(bands, minlength=5) / len(readings_mgdl)
        )
        values = readings_mgdl if censored is None else readings_mgdl[~censored]
        gmi_pct = cv_pct = None
        if len(values):
            gmi_pct = round(float(3.31 + 0.02392 * values.mean()), 2)
            cv_pct = round(float(100 * values.std(ddof=min(1, len(values) - 1)) / values.mean()), 2)
        figures = {
            "very_low_pct": very_low,
            "low_pct": low,
            "in_range_pct": in_range,
            "high_pct": high,
            "very_high_pct": very_high,
            "tight_range_pct": 100 * np.mean((bands == 2) & (readings_mgdl < TIGHT_MGDL)),
            "gri": min(100, 3 * (very_low + 0.8 * low) + 1.6 * (very_high + 0.5 * high)),
        }
        enough = round(days, 1) >= LEAST_DAYS and coverage_pct >= LEAST_COVERAGE_PCT
        rounded = {name: round(float(value), 2) for name, value in figures.items()}
        return cls(**rounded, gmi_pct=gmi_pct, cv_pct=cv_pct, enough_data=bool(enough))

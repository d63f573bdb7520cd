"""Scoring one person's backtests, so that their forecasts need not stay in memory."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from glucast.arrays import Floats
from glucast.models.interface.forecasts import Forecasts
from glucast.recording import DAY_MIN
from glucast.scoring import score
from glucast.scoring.comparison import daily_sums
from glucast.scoring.intervals import interval_scores

RESPONSE_TOLERANCE_MGDL = 0.01
"""A smaller response in the wrong direction is taken for rounding."""


@dataclass(frozen=True, repr=False)
class ForecastScores:
    """One person's scores under every model. All the models are scored on the same targets."""

    table: pd.DataFrame
    """A row for each model and horizon."""
    held_out: pd.DataFrame
    """The same, for the pooled models that were fitted without this person."""
    daily_sums_by_horizon: dict[int, Floats]
    """The `daily_sums` of the models' errors, with their columns in the order of `models`."""
    models: list[str]

    @classmethod
    def of(cls, backtests: Mapping[str, Forecasts], held_out: Mapping[str, Forecasts]) -> Self:
        """Score one person's backtests, which are given by their models' names."""
        return cls(
            _score_table(backtests),
            _score_table(held_out),
            _daily_sums_by_horizon(list(backtests.values())),
            list(backtests),
        )

    def paired_daily_sums(self, model: str, other_model: str, horizon_min: int) -> Floats:
        """Return the `daily_sums` of two of the models, as `rmse_gap` takes them."""
        columns = [0, 1 + self.models.index(model), 1 + self.models.index(other_model)]
        return self.daily_sums_by_horizon[horizon_min][:, columns]


def _daily_sums_by_horizon(backtests: list[Forecasts]) -> dict[int, Floats]:
    if not backtests:
        return {}
    actual_mgdl = backtests[0].scored_mgdl
    slots_per_day = backtests[0].recording.slots(DAY_MIN)
    sums_by_horizon = {}
    for column, horizon_min in enumerate(backtests[0].horizons_min.tolist()):
        rows = np.flatnonzero(np.isfinite(actual_mgdl[:, column]))
        errors_mgdl = [
            backtest.predicted_mgdl[rows, column] - actual_mgdl[rows, column]
            for backtest in backtests
        ]
        sums_by_horizon[horizon_min] = daily_sums(rows // slots_per_day, *errors_mgdl)
    return sums_by_horizon


def _score_table(backtests: Mapping[str, Forecasts]) -> pd.DataFrame:
    rows = []
    for model, backtest in backtests.items():
        assert backtest.lower_mgdl is not None
        assert backtest.upper_mgdl is not None
        arrays_mgdl = np.stack(
            [
                backtest.scored_mgdl,
                backtest.predicted_mgdl,
                backtest.lower_mgdl,
                backtest.upper_mgdl,
            ]
        )
        for column, horizon_min in enumerate(backtest.horizons_min.tolist()):
            actual_mgdl, predicted_mgdl, lower_mgdl, upper_mgdl = arrays_mgdl[:, :, column]
            row = {
                "subject": backtest.subject,
                "model": model,
                "horizon_min": horizon_min,
                "targets": int(np.isfinite(actual_mgdl).sum()),
                **score(actual_mgdl, predicted_mgdl, backtest.recording.step_min, horizon_min),
                **interval_scores(actual_mgdl, predicted_mgdl, lower_mgdl, upper_mgdl),
                **_response_scores(backtest, column),
            }
            rows.append(row)
    return pd.DataFrame(rows)


def _response_scores(backtest: Forecasts, column: int) -> dict[str, float]:
    """Score how one horizon's forecasts respond to extra insulin and to extra carbohydrate."""
    if backtest.responses_mgdl is None:
        return {}
    to_insulin_mgdl, to_carbs_mgdl = backtest.responses_mgdl[:, :, column]
    return {
        "insulin_effect_mgdl": to_insulin_mgdl.mean(),
        "insulin_raises_pct": 100 * np.mean(to_insulin_mgdl > RESPONSE_TOLERANCE_MGDL),
        "carbs_effect_mgdl": to_carbs_mgdl.mean(),
        "carbs_lower_pct": 100 * np.mean(to_carbs_mgdl < -RESPONSE_TOLERANCE_MGDL),
    }

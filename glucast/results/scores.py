"""All that the result tables need of one person's backtests, without the forecasts themselves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from glucast.arrays import Floats
from glucast.models.interface.forecasts import Forecasts
from glucast.recording import DAY_MIN
from glucast.scoring import score
from glucast.scoring.comparison import daily_sums
from glucast.scoring.intervals import interval_scores

ROUNDING_MGDL = 0.01


@dataclass(frozen=True, repr=False)
class ForecastScores:
    """One person's. Every model has the same targets."""

    known: pd.DataFrame
    held_out: pd.DataFrame
    """Both have a row for each model and horizon."""
    daily: dict[int, Floats]
    """By horizon: `daily_sums` of the models, in this order."""
    models: list[str]

    @classmethod
    def of(cls, known: Mapping[str, Forecasts], held_out: Mapping[str, Forecasts]) -> Self:
        tables = (pd.DataFrame(_scores(group)) for group in (known, held_out))
        return cls(next(tables), next(tables), dict(_daily([*known.values()])), list(known))

    def paired(self, model: str, rival: str, horizon_min: int) -> Floats:
        columns = [1 + self.models.index(name) for name in (model, rival)]
        return self.daily[horizon_min][:, [0, *columns]]


def _daily(backtests: list[Forecasts]) -> Iterator[tuple[int, Floats]]:
    for first in backtests[:1]:
        actual = first.scored_mgdl
        for column, horizon in enumerate(first.horizons_min.tolist()):
            rows = np.flatnonzero(np.isfinite(actual[:, column]))
            errors = (own.predicted_mgdl[rows, column] - actual[rows, column] for own in backtests)
            yield horizon, daily_sums(rows // first.recording.slots(DAY_MIN), *errors)


def _scores(backtests: Mapping[str, Forecasts]) -> Iterator[dict[str, Any]]:
    for name, own in backtests.items():
        assert own.lower_mgdl is not None
        assert own.upper_mgdl is not None
        arrays = np.stack([own.scored_mgdl, own.predicted_mgdl, own.lower_mgdl, own.upper_mgdl])
        for column, horizon in enumerate(own.horizons_min.tolist()):
            actual, predicted, lower, upper = arrays[:, :, column]
            yield {
                "subject": own.subject,
                "model": name,
                "horizon_min": horizon,
                "targets": int(np.isfinite(actual).sum()),
                **score(actual, predicted, own.recording.step_min, horizon),
                **interval_scores(actual, predicted, lower, upper),
                **_responses(own, column),
            }


def _responses(forecasts: Forecasts, column: int) -> dict[str, float]:
    if forecasts.responses_mgdl is None:
        return {}
    insulin, carbs = forecasts.responses_mgdl[:, :, column]
    return {
        "insulin_effect_mgdl": insulin.mean(),
        "insulin_raises_pct": 100 * np.mean(insulin > ROUNDING_MGDL),
        "carbs_effect_mgdl": carbs.mean(),
        "carbs_lower_pct": 100 * np.mean(carbs < -ROUNDING_MGDL),
    }

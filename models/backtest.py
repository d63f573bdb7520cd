"""The one backtest: forecast from past origins, and lay each forecast beside what was then read.

The search, the evaluation, the retraining contest and the papers' experiments all use it.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glucast.errors import InputError
from glucast.models.interface.forecaster import HORIZONS_MIN, Forecaster
from glucast.models.interface.forecasts import Forecasts
from glucast.recording import DAY_MIN, Recording
from glucast.times import Offset, offsets_of, written_times
from glucast.windows import WARM_UP_MIN


def backtest(
    recordings: Iterable[Recording],
    model: Forecaster,
    *,
    days: float = 10,
    horizons_min: Sequence[int] = HORIZONS_MIN,
) -> pd.DataFrame:
    """A model's forecasts from every slot of each person's last days, as in forecasts.parquet.

    The model must not have been fitted on those days. Without calibration, its intervals are NaN.
    """
    people = [backtest_days(model, recording, days, horizons_min) for recording in recordings]
    if not people:
        raise InputError("backtest needs at least one recording")
    offsets = set[Offset]().union(*(offsets_of(own.recording) for own in people))
    return pd.concat([forecast_rows(model.name, own, offsets) for own in people], ignore_index=True)


def backtest_days(
    model: Forecaster, recording: Recording, days: float, horizons_min: Sequence[int]
) -> Forecasts:
    """One person's last days, or all of a shorter record.

    A horizon of over an hour starts earlier, so that all have the targets of the second hour on.
    """
    if not days > 0:
        raise InputError(f"days must be positive, got {days}")
    first_reading = int(recording.measured.argmax())
    slots = int(min(days * DAY_MIN / recording.step_min + 1e-6, len(recording)))
    start = max(len(recording) - slots, first_reading)
    early = recording.slots(max(0, max(horizons_min, default=0) - WARM_UP_MIN))
    origins = range(max(start - early, first_reading), len(recording))
    return replace(backtest_person(model, recording, origins, horizons_min), period_start=start)


def backtest_person(
    model: Forecaster, recording: Recording, origins: ArrayLike, horizons_min: Sequence[int]
) -> Forecasts:
    """From chosen origins, with intervals if the model has them."""
    return with_intervals(model, model.forecasts(recording, origins, horizons_min))


def with_intervals(model: Forecaster, forecasts: Forecasts) -> Forecasts:
    if not model.has_intervals:
        return forecasts
    lower_mgdl, upper_mgdl = model.calibration.bounds(forecasts)
    return replace(forecasts, lower_mgdl=lower_mgdl, upper_mgdl=upper_mgdl)


def forecast_rows(model: str, forecasts: Forecasts, offsets: Collection[Offset]) -> pd.DataFrame:
    """A row for each origin and horizon, for a table whose times have these offsets."""
    times = written_times(forecasts.recording, offsets)
    origins, horizons_min = forecasts.origins, forecasts.horizons_min
    keys = {
        "subject": forecasts.subject,
        "model": model,
        "origin": times[origins].repeat(len(horizons_min)),
        "horizon_min": np.tile(horizons_min, len(origins)),
    }
    values = {
        column: np.nan if (own := getattr(forecasts, column)) is None else own.ravel()
        for column in ("predicted_mgdl", "lower_mgdl", "upper_mgdl", "actual_mgdl")
    }
    in_period = origins[:, None] >= (forecasts.period_start or 0)
    return pd.DataFrame(keys | values)[(in_period | np.isfinite(forecasts.scored_mgdl)).ravel()]

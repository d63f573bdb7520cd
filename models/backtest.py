"""The backtest, which forecasts from past origins and sets each forecast beside the later reading.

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
from glucast.times import Offset, offsets_of, slot_time_column
from glucast.windows import WARM_UP_MIN

VALUE_COLUMNS = ("predicted_mgdl", "lower_mgdl", "upper_mgdl", "actual_mgdl")


def backtest(
    recordings: Iterable[Recording],
    model: Forecaster,
    *,
    days: float = 10,
    horizons_min: Sequence[int] = HORIZONS_MIN,
) -> pd.DataFrame:
    """Forecast from every slot of each person's last days, and return the rows of a table.

    The columns are those of forecasts.parquet. The model must not have been fitted on those days.
    Without calibration, its intervals are NaN.
    """
    people = [backtest_days(model, recording, days, horizons_min) for recording in recordings]
    if not people:
        raise InputError("backtest needs at least one recording")
    offsets: set[Offset] = set()
    for forecasts in people:
        offsets.update(offsets_of(forecasts.recording))
    tables = [forecast_rows(model.name, forecasts, offsets) for forecasts in people]
    return pd.concat(tables, ignore_index=True)


def backtest_days(
    model: Forecaster, recording: Recording, days: float, horizons_min: Sequence[int]
) -> Forecasts:
    """Backtest one person's last days, or the whole of a shorter recording.

    Readings are scored from the period's second hour on. At a horizon of over an hour, the first
    of those readings are forecast from before the period, so those earlier origins are included.
    """
    if not days > 0:  # This also refuses NaN.
        raise InputError(f"days must be positive, got {days}")
    first_reading_slot = int(recording.measured.argmax())
    # The 1e-6 keeps a whole number of slots from being rounded down.
    period_slots = int(min(days * DAY_MIN / recording.step_min + 1e-6, len(recording)))
    period_start = max(len(recording) - period_slots, first_reading_slot)
    lead_in_min = max(0, max(horizons_min, default=0) - WARM_UP_MIN)
    first_origin = max(period_start - recording.slots(lead_in_min), first_reading_slot)
    forecasts = backtest_person(model, recording, range(first_origin, len(recording)), horizons_min)
    return replace(forecasts, period_start=period_start)


def backtest_person(
    model: Forecaster, recording: Recording, origins: ArrayLike, horizons_min: Sequence[int]
) -> Forecasts:
    """Backtest one person from chosen origins, with intervals if the model has them."""
    return with_intervals(model, model.forecasts(recording, origins, horizons_min))


def with_intervals(model: Forecaster, forecasts: Forecasts) -> Forecasts:
    """Add a model's intervals to its forecasts, if it has been calibrated."""
    if not model.has_intervals:
        return forecasts
    lower_mgdl, upper_mgdl = model.calibration.bounds(forecasts)
    return replace(forecasts, lower_mgdl=lower_mgdl, upper_mgdl=upper_mgdl)


def forecast_rows(model: str, forecasts: Forecasts, offsets: Collection[Offset]) -> pd.DataFrame:
    """Return a table with a row for each origin and horizon, as in forecasts.parquet.

    `offsets` are the UTC offsets of everyone in the final table, which set the times' format.
    """
    times = slot_time_column(forecasts.recording, offsets)
    origins, horizons_min = forecasts.origins, forecasts.horizons_min
    columns = {
        "subject": forecasts.subject,
        "model": model,
        "origin": times[origins].repeat(len(horizons_min)),
        "horizon_min": np.tile(horizons_min, len(origins)),
    }
    for name in VALUE_COLUMNS:
        values = getattr(forecasts, name)
        columns[name] = np.nan if values is None else values.ravel()

    # An origin before the period keeps only its rows that are scored.
    is_in_period = origins[:, None] >= (forecasts.period_start or 0)
    is_wanted = is_in_period | np.isfinite(forecasts.scored_mgdl)
    return pd.DataFrame(columns)[is_wanted.ravel()]

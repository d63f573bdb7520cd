"""The one backtest: forecast from past origins, and lay each forecast beside what was then read.

The search, the evaluation, the retraining contest and the papers' experiments all use it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glucast.errors import InputError
from glucast.models.interface.forecaster import HORIZONS_MIN, Forecaster
from glucast.models.interface.forecasts import Forecasts
from glucast.recording import DAY_MIN, Recording
from glucast.times import written_times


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
    people = [
        backtest_person(model, recording, last_days(recording, days), horizons_min)
        for recording in recordings
    ]
    if not people:
        raise InputError("backtest needs at least one recording")
    return results_table({model.name: people})


def last_days(recording: Recording, days: float) -> range:
    """Their slots, or all from the first reading of a shorter record."""
    if not days > 0:
        raise InputError(f"days must be positive, got {days}")
    slots = recording.slots(min(days * DAY_MIN, len(recording) * recording.step_min))
    return range(max(len(recording) - slots, int(recording.measured.argmax())), len(recording))


def backtest_person(
    model: Forecaster, recording: Recording, origins: ArrayLike, horizons_min: Sequence[int]
) -> Forecasts:
    """The same for one person and chosen origins, as arrays."""
    forecasts = model.forecasts(recording, origins, horizons_min)
    if not model.has_intervals:
        return forecasts
    lower_mgdl, upper_mgdl = model.bounds(forecasts)
    return replace(forecasts, lower_mgdl=lower_mgdl, upper_mgdl=upper_mgdl)


def results_table(by_model: Mapping[str, Sequence[Forecasts]]) -> pd.DataFrame:
    """A row for each model, person, origin and horizon."""
    recordings = {own.subject: own.recording for people in by_model.values() for own in people}
    times = dict(zip(recordings, written_times(list(recordings.values())), strict=True))
    tables = [
        pd.DataFrame(
            {
                "subject": own.subject,
                "model": name,
                "origin": times[own.subject][own.origins].repeat(len(own.horizons_min)),
                "horizon_min": np.tile(own.horizons_min, len(own.origins)),
            }
            | {
                column: np.nan if (values := getattr(own, column)) is None else values.ravel()
                for column in ("predicted_mgdl", "lower_mgdl", "upper_mgdl", "actual_mgdl")
            }
        )
        for name, people in by_model.items()
        for own in people
    ]
    return pd.concat(tables, ignore_index=True)

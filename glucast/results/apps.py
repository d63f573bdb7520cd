"""Scoring the forecasts of a person's closed-loop app beside ours, from the same origins."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glucast.models.interface.forecasts import FORECAST_RANGE_MGDL, Forecasts
from glucast.readers.log import AppForecast

FORECAST_SOURCES = ["app", "ours", "persistence"]
KEY_COLUMNS = ["curve", "horizon_min", "subject", "origin"]


def compare_with_apps(
    people: Sequence[tuple[Forecasts, Sequence[AppForecast]]],
) -> list[dict[str, Any]]:
    """Return a row for each of the app's curves and each horizon, with each source's RMSE.

    Each RMSE is a mean over people. Where the app's curve ends before a horizon, that target
    counts for none of the three sources.
    """
    error_rows: list[tuple[object, ...]] = []
    for backtest, app_forecasts in people:
        error_rows += _error_rows(backtest, app_forecasts)
    errors = pd.DataFrame(error_rows, columns=[*KEY_COLUMNS, *FORECAST_SOURCES])
    errors = errors.drop_duplicates(KEY_COLUMNS).dropna()

    rows = []
    for (curve, horizon_min), targets in errors.groupby(["curve", "horizon_min"]):
        rmse_by_person = (targets[FORECAST_SOURCES] ** 2).groupby(targets["subject"]).mean() ** 0.5
        row = {"curve": curve, "horizon_min": int(horizon_min), "targets": len(targets)}
        for source, rmse_mgdl in rmse_by_person.mean().items():
            row[f"{source}_rmse_mgdl"] = float(rmse_mgdl)
        rows.append(row)
    return rows


def _error_rows(
    backtest: Forecasts, app_forecasts: Sequence[AppForecast]
) -> Iterator[tuple[object, ...]]:
    """Yield the keys and the three errors of each app forecast and horizon."""
    actual_mgdl = backtest.scored_mgdl
    persistence_mgdl = backtest.persistence.predicted_mgdl
    for forecast, row in _match_origins(backtest, app_forecasts):
        app_mgdl = np.interp(
            backtest.horizons_min, forecast.ahead_min, forecast.glucose_mgdl, right=np.nan
        ).clip(*FORECAST_RANGE_MGDL)
        predicted_mgdl = np.array([app_mgdl, backtest.predicted_mgdl[row], persistence_mgdl[row]])
        errors_mgdl = predicted_mgdl - actual_mgdl[row]
        for column, horizon_min in enumerate(backtest.horizons_min):
            yield forecast.curve, horizon_min, backtest.subject, row, *errors_mgdl[:, column]


def _match_origins(
    backtest: Forecasts, app_forecasts: Sequence[AppForecast]
) -> Iterator[tuple[AppForecast, int]]:
    """Pair each app forecast with the backtest's row for its slot, if that slot has a reading."""
    recording = backtest.recording
    step_s = 60 * recording.step_min
    start_s = recording.start.astype("datetime64[s]").astype(np.int64)
    slot_ends_s = start_s + step_s * backtest.origins
    for forecast in app_forecasts:
        row = int(np.searchsorted(slot_ends_s, forecast.origin_s))
        is_in_slot = row < len(slot_ends_s) and slot_ends_s[row] - forecast.origin_s < step_s
        if is_in_slot and recording.measured[backtest.origins[row]]:
            yield forecast, row

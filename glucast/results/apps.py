"""The forecasts of a person's own closed-loop app, scored beside ours from the same origins."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glucast.models.interface.forecasts import FORECAST_RANGE_MGDL, Forecasts
from glucast.readers.log import AppForecast

RIVALS = ["app", "ours", "persistence"]


def compare_with_apps(
    people: Sequence[tuple[Forecasts, Sequence[AppForecast]]],
) -> list[dict[str, Any]]:
    """A row for each curve and horizon, with each rival's RMSE as a mean over people.

    Where a curve ends before a horizon, that target counts for none of the rivals.
    """
    errors = [row for ours, theirs in people for row in _errors(ours, theirs)]
    table = pd.DataFrame(errors, columns=["curve", "horizon_min", "subject", "origin", *RIVALS])
    table = table.drop_duplicates(["curve", "horizon_min", "subject", "origin"]).dropna()
    rows = []
    for (curve, horizon_min), targets in table.groupby(["curve", "horizon_min"]):
        rmse = (targets[RIVALS] ** 2).groupby(targets["subject"]).mean().pow(0.5).mean()
        figures = {f"{rival}_rmse_mgdl": float(rmse[rival]) for rival in RIVALS}
        rows.append(
            {"curve": curve, "horizon_min": int(horizon_min), "targets": len(targets)} | figures
        )
    return rows


def _errors(ours: Forecasts, theirs: Sequence[AppForecast]) -> Iterator[tuple[object, ...]]:
    recording, actual = ours.recording, ours.scored_mgdl
    ends_s = (
        recording.start.astype("datetime64[s]").astype(np.int64)
        + 60 * recording.step_min * ours.origins
    )
    held = ours.persistence.predicted_mgdl
    for forecast in theirs:
        row = int(np.searchsorted(ends_s, forecast.origin_s))
        inside = row < len(ends_s) and ends_s[row] - forecast.origin_s < 60 * recording.step_min
        if inside and recording.measured[ours.origins[row]]:
            app = np.interp(
                ours.horizons_min, forecast.ahead_min, forecast.glucose_mgdl, right=np.nan
            )
            rivals = np.array([app.clip(*FORECAST_RANGE_MGDL), ours.predicted_mgdl[row], held[row]])
            for horizon_min, errors in zip(
                ours.horizons_min, (rivals - actual[row]).T, strict=True
            ):
                yield forecast.curve, horizon_min, ours.subject, row, *errors

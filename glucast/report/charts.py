"""The numbers that the page's script draws. Glucose is in mg/dL, and the page converts it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glucast.alarms.settings import IN_A_LOW, THROUGH_A_LOW
from glucast.arrays import Floats
from glucast.recording import DAY_MIN, MGDL_PER_MMOL, Recording
from glucast.report.overview import BAND_EDGES_MGDL, Overview
from glucast.report.period import Period
from glucast.report.results import Results
from glucast.results.metrics import BASELINE
from glucast.scoring.grids import DTS_LOWER, DTS_UPPER, PARKES_LOWER, PARKES_UPPER

MOST_TRACED_SLOTS = 150_000
"""About fifty people's test periods, and 10 MB. A browser would labour under many more."""
PERCENTILES = [5, 25, 50, 75, 95]


def chart_data(results: Results, overview: Overview, shown: list[Period]) -> dict[str, Any]:
    settings, curves = results.alarm_settings, results.alarm_curves
    return {
        "unit": results.unit,
        "mgdlPerMmol": MGDL_PER_MMOL,
        "best": results.best,
        "baseline": BASELINE,
        "policyInUse": results.policy_in_use,
        "familyColors": results.family_colors,
        "policyColors": results.policy_colors,
        "limits": [settings.low, settings.high],
        "signalLostMin": settings.signal_lost_min,
        "remarks": {"inLow": IN_A_LOW, "throughLow": THROUGH_A_LOW},
        "horizons": results.by_horizon("rmse_mgdl").index.tolist(),
        "errors": _columns(results.by_horizon("rmse_mgdl")),
        "coverage": _columns(results.by_horizon("coverage_pct")),
        "bandEdges": BAND_EDGES_MGDL,
        "bands": {horizon: _coverage_by_band(*sums) for horizon, sums in overview.bands.items()},
        "points": {
            horizon: _columns(pd.DataFrame(pairs, columns=["actual_mgdl", "predicted_mgdl"]), 1)
            for horizon, pairs in overview.points.items()
        },
        "parkes": [*PARKES_UPPER.values(), *PARKES_LOWER.values()],
        "dts": [*DTS_UPPER.values(), *DTS_LOWER.values()],
        "reliability": results.alarms["reliability"],
        "nights": results.alarms["night_reliability"],
        "rule": {
            side: _columns(pd.DataFrame(rows)[["false_per_day", "caught_pct", "timely_pct"]])
            for side, rows in results.alarms["rule"].items()
        },
        "curves": [
            {"policy": policy, "event": event, "isThreshold": (curve["shift"] == 0).tolist()}
            | _columns(curve[["false_per_day", "caught_pct", "timely_pct"]])
            for (policy, event), curve in (
                curves.groupby(["model", "event"], sort=False) if len(curves) else ()
            )
        ],
        "searches": {
            search.family: _listed(search.progress, 3) for search in results.searches or ()
        },
        "people": [_trace(period, results.traced_policy) for period in shown],
    }


def traced(results: Results) -> Iterator[Period]:
    room = MOST_TRACED_SLOTS
    for period in map(results.period, results.subjects):
        yield period
        if (room := room - (len(period.recording) - period.start)) <= 0:
            return


def _trace(period: Period, policy: str | None) -> dict[str, Any]:
    slots, alarms = range(len(period.recording) - period.start), period.alarms_of(policy)
    values = ["predicted_mgdl", "lower_mgdl", "upper_mgdl"]
    return _signals(period.recording, period.start) | {
        "alarms": list(zip(alarms["slot"].tolist(), alarms["kind"], strict=True)),
        "forecasts": {
            horizon: _columns(rows.set_index("slot")[values].reindex(slots), 0)
            for horizon, rows in period.forecasts.groupby("horizon_min")
        },
        "profile": _ambulatory_profile(period.recording),
    }


def _ambulatory_profile(recording: Recording) -> dict[str, Any]:
    """Percentiles of all the readings, over the hour around each half hour of the day."""
    readings = recording.glucose_mgdl[recording.measured]
    minutes = recording.minute_of_day[recording.measured]
    rows = []
    for middle_min in range(0, DAY_MIN + 1, 30):
        near = readings[(minutes - middle_min + 30) % DAY_MIN < 60]
        rows.append(np.percentile(near, PERCENTILES) if len(near) else np.full(5, np.nan))
    return _columns(pd.DataFrame(rows, columns=PERCENTILES), 0)


def _signals(recording: Recording, start: int) -> dict[str, Any]:
    def where(values: np.ndarray, chosen: np.ndarray) -> list[tuple[int, float | None]]:
        return list(zip(np.flatnonzero(chosen).tolist(), _listed(values[chosen], 2), strict=True))

    times, basal = recording.local_times[start:], recording.basal_u_per_h[start:]
    steps_min = np.diff(times, prepend=times[0]) / np.timedelta64(1, "m")
    amounts = {n: getattr(recording, n)[start:] for n in ("carbs_g", "bolus_u", "long_acting_u")}
    return {
        "subject": recording.subject,
        "start": str(times[0].astype("datetime64[s]")),
        "stepMin": recording.step_min,
        "oddSteps": where(steps_min, steps_min != recording.step_min),  # As when the clock changes.
        "readings": _listed(recording.readings_mgdl[start:], 0),
        "firstAgeMin": int(recording.reading_age_min[start]),
        "basal": where(basal, np.diff(np.nan_to_num(basal, nan=-1), prepend=-1) != 0),
        **{name: where(values, values > 0) for name, values in amounts.items()},
    }


def _coverage_by_band(readings: Floats, inside: Floats) -> dict[str, Any]:
    shares = 100 * inside / np.where(readings, readings, np.nan)
    return {"inside": _listed(shares, 1), "readings": _listed(readings, 0)}


def _columns(table: pd.DataFrame, digits: int = 3) -> dict[str, Any]:
    return {name: _listed(column, digits) for name, column in table.items()}


def _listed(values: ArrayLike, digits: int) -> list[float | None]:
    """As short as JSON can write them."""
    rounded = np.round(np.asarray(values, float), digits).tolist()
    return [None if np.isnan(value) else value if digits else int(value) for value in rounded]

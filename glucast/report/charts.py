"""The numbers that the report's scripts draw, ready for JSON.

Glucose is always in mg/dL here. The scripts convert it to the unit that the reader selects.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glucast.alarms.settings import IN_LOW_REMARK, THROUGH_LOW_REMARK
from glucast.arrays import Bools, Floats
from glucast.recording import DAY_MIN, MGDL_PER_MMOL, Recording
from glucast.report.overview import BAND_EDGES_MGDL, CohortOverview
from glucast.report.period import ScoredPeriod
from glucast.report.results import Results
from glucast.results.metrics import BASELINE
from glucast.scoring.grids import DTS_LOWER, DTS_UPPER, PARKES_LOWER, PARKES_UPPER

MAX_TRACED_SLOTS = 150_000
"""About fifty people's test periods, or 10 MB. Many more would make a browser slow."""
PROFILE_PERCENTILES = [5, 25, 50, 75, 95]
TRADE_OFF_COLUMNS = ["false_per_day", "caught_pct", "timely_pct"]


def periods_to_trace(results: Results) -> list[ScoredPeriod]:
    """Read people's test periods, in the order of their names, until the page is full."""
    periods, slot_count = [], 0
    for subject in results.subjects:
        period = results.period_reader(subject)
        periods.append(period)
        slot_count += period.slot_count
        if slot_count >= MAX_TRACED_SLOTS:
            break
    return periods


def chart_data(
    results: Results, overview: CohortOverview, periods: list[ScoredPeriod]
) -> dict[str, Any]:
    """Return the object that the scripts know as `report`."""
    settings = results.alarm_settings
    rmse_mgdl = results.by_horizon("rmse_mgdl")
    return {
        "unit": results.unit,
        "mgdlPerMmol": MGDL_PER_MMOL,
        "best": results.best,
        "baseline": BASELINE,
        "policyInUse": results.policy_in_use,
        "familyColors": results.family_colors,
        "policyColors": results.policy_colors,
        "lowLimit": settings.low,
        "highLimit": settings.high,
        "signalLostMin": settings.signal_lost_min,
        "remarks": {"inLow": IN_LOW_REMARK, "throughLow": THROUGH_LOW_REMARK},
        "horizons": rmse_mgdl.index.tolist(),
        "rmseByFamily": _rounded_columns(rmse_mgdl, decimals=3),
        "coverageByFamily": _rounded_columns(results.by_horizon("coverage_pct"), decimals=3),
        "bandEdges": BAND_EDGES_MGDL,
        "coverageByBand": {
            horizon_min: _coverage_by_band(*counts)
            for horizon_min, counts in overview.band_counts.items()
        },
        "gridPoints": {
            horizon_min: _grid_points(points_mgdl)
            for horizon_min, points_mgdl in overview.grid_points_mgdl.items()
        },
        "parkesBorders": [*PARKES_UPPER.values(), *PARKES_LOWER.values()],
        "dtsBorders": [*DTS_UPPER.values(), *DTS_LOWER.values()],
        "reliability": results.alarms["reliability"],
        "nightReliability": results.alarms["night_reliability"],
        "ruleCurves": {
            side: _rounded_columns(pd.DataFrame(rows)[TRADE_OFF_COLUMNS], decimals=3)
            for side, rows in results.alarms["rule"].items()
        },
        "policyCurves": _policy_curves(results.alarm_curves),
        "searchProgress": {
            search.family: _rounded_list(search.best_rmse_by_trial, decimals=3)
            for search in results.searches or ()
        },
        "people": [_person_data(period, results.traced_policy) for period in periods],
    }


def _coverage_by_band(target_counts: Floats, inside_counts: Floats) -> dict[str, Any]:
    coverage_pct = 100 * inside_counts / np.where(target_counts > 0, target_counts, np.nan)
    return {
        "coveragePct": _rounded_list(coverage_pct, decimals=1),
        "targetCounts": _rounded_list(target_counts, decimals=0),
    }


def _grid_points(points_mgdl: Floats) -> dict[str, Any]:
    table = pd.DataFrame(points_mgdl, columns=["actual_mgdl", "predicted_mgdl"])
    return _rounded_columns(table, decimals=1)


def _policy_curves(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return each policy's trade-off curve for each side, with its real threshold marked."""
    if table.empty:
        return []
    curves = []
    for (policy, side), rows in table.groupby(["model", "event"], sort=False):
        curve = {"policy": policy, "side": side, "isThreshold": (rows["shift"] == 0).tolist()}
        curves.append(curve | _rounded_columns(rows[TRADE_OFF_COLUMNS], decimals=3))
    return curves


def _person_data(period: ScoredPeriod, policy: str | None) -> dict[str, Any]:
    """Return one person's signals, alarms and forecasts, by slot of the period, and profile."""
    alarms = period.alarms_of(policy)
    forecasts = {}
    for horizon_min, rows in period.forecasts.groupby("horizon_min"):
        by_slot = rows.set_index("slot")[["predicted_mgdl", "lower_mgdl", "upper_mgdl"]]
        every_slot = by_slot.reindex(range(period.slot_count))
        forecasts[horizon_min] = _rounded_columns(every_slot, decimals=0)
    return _signals(period.recording, period.start) | {
        "alarms": list(zip(alarms["slot"].tolist(), alarms["kind"], strict=True)),
        "forecasts": forecasts,
        "profile": _ambulatory_profile(period.recording),
    }


def _signals(recording: Recording, start: int) -> dict[str, Any]:
    """Return the readings from slot `start` on, and the other signals as (slot, value) pairs."""
    times = recording.local_times[start:]
    steps_min = np.diff(times, prepend=times[0]) / np.timedelta64(1, "m")
    basal_u_per_h = recording.basal_u_per_h[start:]
    basal_changes = np.diff(np.nan_to_num(basal_u_per_h, nan=-1), prepend=-1) != 0
    signals = {
        "subject": recording.subject,
        "start": str(times[0].astype("datetime64[s]")),
        "stepMin": recording.step_min,
        # The first slot, which has a step of 0, and any at which the clock changes.
        "irregularSteps": _slot_value_pairs(steps_min, steps_min != recording.step_min),
        "readings": _rounded_list(recording.readings_mgdl[start:], decimals=0),
        "firstAgeMin": int(recording.reading_age_min[start]),
        "basal": _slot_value_pairs(basal_u_per_h, basal_changes),
    }
    for name in ("carbs_g", "bolus_u", "long_acting_u"):
        amounts = getattr(recording, name)[start:]
        signals[name] = _slot_value_pairs(amounts, amounts > 0)
    return signals


def _ambulatory_profile(recording: Recording) -> dict[str, Any]:
    """Return percentiles of all the readings within 30 minutes of each half hour of the day."""
    readings_mgdl = recording.glucose_mgdl[recording.measured]
    minutes = recording.minute_of_day[recording.measured]
    rows = []
    for middle_min in range(0, DAY_MIN + 1, 30):
        nearby_mgdl = readings_mgdl[(minutes - middle_min + 30) % DAY_MIN < 60]
        if len(nearby_mgdl):
            rows.append(np.percentile(nearby_mgdl, PROFILE_PERCENTILES))
        else:
            rows.append(np.full(len(PROFILE_PERCENTILES), np.nan))
    return _rounded_columns(pd.DataFrame(rows, columns=PROFILE_PERCENTILES), decimals=0)


def _slot_value_pairs(values: Floats, mask: Bools) -> list[tuple[int, float | None]]:
    slots = np.flatnonzero(mask).tolist()
    return list(zip(slots, _rounded_list(values[mask], decimals=2), strict=True))


def _rounded_columns(table: pd.DataFrame, decimals: int) -> dict[str, Any]:
    return {name: _rounded_list(column, decimals) for name, column in table.items()}


def _rounded_list(values: ArrayLike, decimals: int) -> list[float | None]:
    """Round values so that their JSON is short, and replace NaN with None."""
    number_type = float if decimals else int
    rounded = np.round(np.asarray(values, float), decimals).tolist()
    return [None if np.isnan(value) else number_type(value) for value in rounded]

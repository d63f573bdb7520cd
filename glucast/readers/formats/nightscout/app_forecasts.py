"""The forecasts that Loop, Trio and AndroidAPS upload in Nightscout's device status."""

import math
from typing import NamedTuple

import numpy as np

from glucast.arrays import Floats
from glucast.readers.formats.nightscout.fields import nested_object
from glucast.readers.log import AppForecast
from glucast.readers.parsing.json_records import Record, as_number, epoch_s

STEP_S = 300
MOST_VALUES = 26  # Two hours.
FIRST_HOUR_VALUES = 13
CURVES_WITH_LEVEL_TAIL = ("IOB", "COB", "UAM")
OREF_CURVES = (*CURVES_WITH_LEVEL_TAIL, "ZT")
OLDEST_READING_S = 600


class UploadedForecasts(NamedTuple):
    """The forecasts in one device status."""

    uploaded_s: float
    curves: Record
    """What `forecasts_only` returns."""


def read_app_forecasts(
    uploads: list[UploadedForecasts], readings_s: Floats
) -> tuple[AppForecast, ...]:
    """Return the app's forecasts, with only the first upload for each curve and reading.

    A later upload from the same reading may include doses that were given after that reading.
    """
    first_forecasts: dict[tuple[str, float], AppForecast] = {}
    for _, curves in sorted(uploads, key=lambda upload: np.nan_to_num(upload.uploaded_s)):
        for forecast in [*_loop_forecasts(curves), *_oref_forecasts(curves, readings_s)]:
            first_forecasts.setdefault((forecast.curve, forecast.origin_s), forecast)
    return tuple(first_forecasts.values())


def forecasts_only(status: Record) -> Record:
    """Cut a device status down to its forecasts. Its other fields can hold secrets."""
    forecasts = {}
    predicted = nested_object(status, "loop", "predicted")
    if values := _glucose_values(predicted.get("values")):
        start = predicted.get("startDate")
        forecasts["loop"] = {"predicted": {"startDate": start, "values": values}}
    for key in ("suggested", "enacted"):
        result = nested_object(status, "openaps", key)
        if result.get("predBGs"):
            time = result.get("timestamp") or result.get("deliverAt")
            curves = _oref_curves(result["predBGs"])
            forecasts["openaps"] = {"suggested": {"timestamp": time, "predBGs": curves}}
            break
    return forecasts


def _oref_curves(predictions: object) -> dict[str, list[float]]:
    """Return the usable curves by name. A bare list is the curve `IOB`."""
    by_name = predictions if isinstance(predictions, dict) else {"IOB": predictions}
    curves = {name: _glucose_values(by_name.get(name)) for name in OREF_CURVES}
    return {name: values for name, values in curves.items() if values}


def _glucose_values(curve: object) -> list[float]:
    """Return a curve's first two hours, or nothing if any of their values is not a number."""
    if not isinstance(curve, list):
        return []
    values = [as_number(value) for value in curve[:MOST_VALUES]]
    return values if all(map(math.isfinite, values)) else []


def _loop_forecasts(curves: Record) -> list[AppForecast]:
    predicted = nested_object(curves, "loop", "predicted")
    start_s = epoch_s(predicted.get("startDate"))
    if math.isnan(start_s):
        return []
    # The first value is the reading. The others are at multiples of five minutes past the hour.
    ahead_s = STEP_S * np.arange(len(predicted["values"])) - start_s % STEP_S
    return [AppForecast("Loop", start_s, tuple(ahead_s.clip(0) / 60), tuple(predicted["values"]))]


def _oref_forecasts(curves: Record, readings_s: Floats) -> list[AppForecast]:
    """Return oref's curves, each dated at the last reading before it was made."""
    result = nested_object(curves, "openaps", "suggested")
    made_s = epoch_s(result.get("timestamp"))
    earlier_s = readings_s[: np.searchsorted(readings_s, made_s, "right")]
    if math.isnan(made_s) or not len(earlier_s) or made_s - earlier_s[-1] > OLDEST_READING_S:
        return []
    forecasts = []
    for name, values in result["predBGs"].items():
        curve = _with_level_tail(name, values)
        ahead_min = tuple(STEP_S / 60 * np.arange(len(curve)))
        forecasts.append(AppForecast(f"oref {name}", float(earlier_s[-1]), ahead_min, curve))
    return forecasts


def _with_level_tail(name: str, values: list[float]) -> tuple[float, ...]:
    """Put back what oref's determine-basal dropped from a curve's end, where that is known.

    From most curves it drops values that repeat the one before, but never from the first hour.
    From the zero-temp curve it drops values that rise above the target, and those are lost.
    """
    if name not in CURVES_WITH_LEVEL_TAIL or len(values) < FIRST_HOUR_VALUES:
        return tuple(values)
    tail = [values[-1]] * (MOST_VALUES - len(values))
    return (*values, *tail)

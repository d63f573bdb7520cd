"""The forecasts that Loop, Trio and AndroidAPS upload in Nightscout's device status."""

import math
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from glucast.readers.formats.nightscout.treatments import part
from glucast.readers.log import AppForecast
from glucast.readers.parsing.json_records import Record, epoch_s, number

STEP_S, KEPT_VALUES = 300, 26  # Two hours.
LEVEL_TAILED = ("IOB", "COB", "UAM")
CURVES = (*LEVEL_TAILED, "ZT")
FIRST_HOUR_VALUES = 13
OLDEST_READING_S = 600


def read(statuses: list[Record], readings_s: list[float]) -> tuple[AppForecast, ...]:
    """The first of each curve from each reading. A later one knows of later doses."""
    found: dict[tuple[str, float], AppForecast] = {}
    for status in sorted(statuses, key=lambda s: np.nan_to_num(epoch_s(s.get("created_at")))):
        for forecast in _forecasts(forecasts_only(status), readings_s):
            found.setdefault((forecast.curve, forecast.origin_s), forecast)
    return tuple(found.values())


def forecasts_only(status: Record) -> Record:
    """The parts of a record that `read` uses. Others can hold secrets."""
    kept, predicted, apps = {}, part(status, "loop", "predicted"), part(status, "openaps")
    if values := _values(predicted.get("values")):
        kept["loop"] = {"predicted": {"startDate": predicted.get("startDate"), "values": values}}
    results = (part(apps, key) for key in ("suggested", "enacted"))
    if result := next((found for found in results if found.get("predBGs")), None):
        lists = (
            result["predBGs"] if isinstance(result["predBGs"], dict) else {"IOB": result["predBGs"]}
        )
        curves = {name: values for name in CURVES if (values := _values(lists.get(name)))}
        made = result.get("timestamp") or result.get("deliverAt")
        kept["openaps"] = {"suggested": {"timestamp": made, "predBGs": curves}}
    return kept


def _forecasts(status: Record, readings_s: list[float]) -> Iterator[AppForecast]:
    predicted, result = part(status, "loop", "predicted"), part(status, "openaps", "suggested")
    if math.isfinite(start_s := epoch_s(predicted.get("startDate"))):
        # After the first, which is the reading, its values lie on the clock's five minutes.
        ahead_s = STEP_S * np.arange(len(predicted["values"])) - start_s % STEP_S
        yield AppForecast("Loop", start_s, tuple(ahead_s.clip(0) / 60), tuple(predicted["values"]))
    made_s = epoch_s(result.get("timestamp"))
    if (count := bisect_right(readings_s, made_s)) and made_s - readings_s[
        count - 1
    ] <= OLDEST_READING_S:
        for name, values in result["predBGs"].items():
            curve = _with_level_tail(name, values)
            ahead_min = tuple(STEP_S / 60 * np.arange(len(curve)))
            yield AppForecast(f"oref {name}", readings_s[count - 1], ahead_min, curve)


def _with_level_tail(name: str, values: list[float]) -> tuple[float, ...]:
    """Put back what oref's determine-basal dropped from a curve's end, where that is known.

    From most curves it drops values that repeat the one before, but never from the first hour.
    From the zero-temp curve it drops values that rise above the target, and those are lost.
    """
    if name not in LEVEL_TAILED or len(values) < FIRST_HOUR_VALUES:
        return tuple(values)
    return (*values, *[values[-1]] * (KEPT_VALUES - len(values)))


def _values(listed: object) -> list[float]:
    values = [number(value) for value in listed[:KEPT_VALUES]] if isinstance(listed, list) else []
    return values if np.isfinite(values).all() else []

"""Read Tidepool's data: JSON from its API or its web export, and its Excel workbooks.

The three forms spell their keys differently, so every key is reduced to lower-case letters.
"""

import math
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, apply_overrides
from glucast.readers.log import DAY_S, ExtendedBolus, Log, count_warnings, no_events
from glucast.readers.parsing.device_codes import decode_readings
from glucast.readers.parsing.json_records import (
    Record,
    as_number,
    as_records,
    as_series,
    as_time,
    epoch_s,
    first_records,
    nested_json,
    read_records,
)
from glucast.readers.parsing.table import column_name, has_header, rows_from_header
from glucast.readers.parsing.workbooks import sheet_title, workbook_of
from glucast.recording import MGDL_PER_MMOL
from glucast.units import HIGHEST_MMOL

NAME = "tidepool"
RECORD_TYPES = ("cbg", "smbg", "basal", "bolus", "wizard", "food", "insulin")
"""`cbg` is a sensor's reading, `smbg` a meter's, and `insulin` an injection."""
TYPES_BY_SHEET = {name: name for name in RECORD_TYPES} | {
    "cgm": "cbg",
    "bolus_calculator": "wizard",
}
KEYS_BY_HEADING = {"zulutime": "time", "durationmins": "duration"}
CONTENT_KEYS = (
    "type",
    "value",
    "normal",
    "extended",
    "rate",
    "duration",
    "carbinput",
    "nutrition",
    "dose",
    "dosetotal",
    "formulation",
)
"""Two records at the same time are duplicates if they agree in all of these."""
FAST_ACTING_TYPES, LONG_ACTING_TYPES = ("rapid", "short"), ("intermediate", "long")
NO_AMOUNT = "doses and meals with no amount, left out"
MAX_DURATION_S = 5 * DAY_S  # No pump holds a rate for longer.
MAX_OFFSET_MIN = 14 * 60

TimedRecords = list[tuple[float, Record]]
"""Pairs of a time in seconds since 1970 and a record."""
Entries = list[tuple[float, float]]
"""Pairs of a time in seconds since 1970 and an amount."""


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file is Tidepool's JSON, or a sheet of its workbook that has data."""
    if workbook_of(path):
        return column_name(sheet_title(path)) in TYPES_BY_SHEET and has_header(path, _is_header)
    return any(
        str(record.get("type")).lower() in RECORD_TYPES and "time" in record
        for record in first_records(path, '"uploadId"', '"cbg"')
    )


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read a JSON file, or the sheets of one workbook, as one person."""
    records: list[Record] = []
    for path in paths:
        records += _sheet_records(path) if workbook_of(path) else _json_records(path)
    return [_to_log(paths[0], records, options)]


def _is_header(names: list[str]) -> bool:
    return any(_key(name) in ("zulutime", "uploadid", "deviceid") for name in names)


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    """Reduce both the API's `carbInput` and a workbook's `Carb Input` to `carbinput`."""
    return column_name(name).replace("_", "")


def _sheet_records(path: Path) -> Iterator[Record]:
    (_, headings), *rows = rows_from_header(path, _is_header)
    keys = [KEYS_BY_HEADING.get(_key(heading), _key(heading)) for heading in headings]
    record_type = TYPES_BY_SHEET[column_name(sheet_title(path))]
    for _, cells in rows:
        record = {key: cell for key, cell in zip(keys, cells, strict=False) if cell}
        yield record | {"type": record_type}


def _json_records(path: Path) -> Iterator[Record]:
    for raw_record in read_records(path):
        record = {_key(name): value for name, value in raw_record.items()}
        for key in ("type", "deliverytype"):
            if key in record:
                record[key] = str(record[key]).strip().lower()
        yield record


def _to_log(path: Path, records: list[Record], options: ReadOptions) -> Log:
    faults: Counter[str] = Counter()
    faults["errors that cut the export short"] = sum("exporterror" in record for record in records)
    by_type = _group_by_type(records, faults)
    faults["meter readings, left out"] = len(by_type["smbg"])
    duration_unit_s = _duration_unit_s(by_type["basal"] + by_type["bolus"])
    readings, censored = _sensor_readings(by_type["cbg"], _apps_by_upload(records), faults)
    pump_boluses, extended_boluses = _pump_boluses(by_type["bolus"], duration_unit_s, faults)
    injected_boluses, long_acting_doses = _injections(by_type["insulin"], faults)
    meals = _meals(_calculator_meals(path, by_type["wizard"], options), by_type["food"], faults)
    return Log(
        path.stem,
        path,
        NAME,
        readings_mgdl=readings,
        basal_u_per_h=_basal_rates(by_type["basal"], duration_unit_s),
        bolus_u=as_series(pump_boluses + injected_boluses),
        long_acting_u=as_series(long_acting_doses),
        carbs_g=as_series(meals),
        extended_boluses=tuple(extended_boluses),
        censored=censored,
        utc_offset_min=as_series(_offsets_min(by_type) or [(0, 0)]),
        zoned=True,
        warnings=count_warnings(faults),
    )


def _group_by_type(records: list[Record], faults: Counter[str]) -> dict[str, TimedRecords]:
    """Group the records that are used, without those that a second upload repeats."""
    by_type: dict[str, TimedRecords] = {record_type: [] for record_type in RECORD_TYPES}
    contents_so_far = set()
    for record in records:
        if record.get("type") not in RECORD_TYPES:
            faults["settings, device events and other records, left out"] += 1
            continue
        time_s = epoch_s(record.get("time"))
        content = (time_s, *(str(record.get(key)) for key in CONTENT_KEYS))
        if math.isnan(time_s):
            faults["records with no time, left out"] += 1
        elif content in contents_so_far:
            faults["duplicate records, left out"] += 1
        else:
            contents_so_far.add(content)
            by_type[record["type"]].append((time_s, record))
    return by_type


def _duration_unit_s(records: TimedRecords) -> float:
    """Tell by their size whether durations are the API's milliseconds or the export's minutes."""
    durations = [as_number(record.get("duration")) for _, record in records]
    durations = [duration for duration in durations if duration > 0]
    is_too_long_for_minutes = durations and np.median(durations) > MAX_DURATION_S / 60
    return 0.001 if is_too_long_for_minutes else 60


def _nested_field(record: Record, *keys: str) -> object:
    """Return a field that may be nested, inside JSON text, or under one dotted key."""
    value: object = record
    for key in keys:
        objects = as_records(nested_json(value))
        value = objects[0].get(key) if objects else None
    return record.get(_key("".join(keys))) if value is None else value


def _offsets_min(by_type: dict[str, TimedRecords]) -> Entries:
    offsets = []
    for records in by_type.values():
        for time_s, record in records:
            offset_min = as_number(record.get("timezoneoffset"))
            if abs(offset_min) <= MAX_OFFSET_MIN:
                offsets.append((time_s, offset_min))
    return offsets


def _sensor_readings(
    records: TimedRecords, apps_by_upload: dict[str, str], faults: Counter[str]
) -> tuple[pd.Series, pd.DatetimeIndex]:
    """Return the readings, and the times of those that were past the sensor's range."""
    values_mgdl = as_series([(time_s, _glucose_mgdl(record)) for time_s, record in records])
    faults["sensor records with no value, left out"] = int(values_mgdl.isna().sum())
    sources = [_source_names(record, apps_by_upload) for _, record in records]
    times_s = np.array([time_s for time_s, _ in records])
    decoded = decode_readings(times_s, values_mgdl.to_numpy(), sources)
    faults.update(decoded.counts)
    is_out_of_range = ["out-of-range" in str(record.get("annotations")) for _, record in records]
    censored = values_mgdl.index[decoded.censored | np.array(is_out_of_range, bool)]
    return pd.Series(decoded.glucose_mgdl, values_mgdl.index).dropna(), censored


def _glucose_mgdl(record: Record) -> float:
    value, unit = as_number(record.get("value")), str(record.get("units", "")).lower()
    if math.isnan(value):
        for annotation in as_records(nested_json(record.get("annotations"))):
            if annotation.get("code") == "bg/out-of-range":
                return as_number(annotation.get("threshold"))  # This is always in mg/dL.
    is_mmol = "mmol" in unit if unit else value < HIGHEST_MMOL
    return value * MGDL_PER_MMOL if is_mmol else value


def _apps_by_upload(records: list[Record]) -> dict[str, str]:
    """Return the name of the app that made each upload, by the upload's id."""
    apps = {}
    for record in records:
        if record.get("type") == "upload":
            upload_id = str(record.get("uploadid") or record.get("id"))
            apps[upload_id] = str(_nested_field(record, "client", "name") or "")
    return apps


def _source_names(record: Record, apps_by_upload: dict[str, str]) -> str:
    """Name all that a reading came through: an app that wrote to Apple Health, uploader, device."""
    health_app = _nested_field(record, "origin", "payload", "sourceRevision", "source", "name")
    names = (health_app, apps_by_upload.get(str(record.get("uploadid"))), record.get("deviceid"))
    return " ".join(str(name) for name in names if name)


def _basal_rates(records: TimedRecords, duration_unit_s: float) -> pd.Series:
    def is_automated(timed_record: tuple[float, Record]) -> bool:
        return timed_record[1].get("deliverytype") == "automated"

    rates = []
    # Of two rates that start together, the automated one was delivered, so it must come last.
    for time_s, record in sorted(records, key=is_automated):
        duration_s = np.nan_to_num(duration_unit_s * as_number(record.get("duration")))
        end_s = time_s + min(duration_s, MAX_DURATION_S)
        rate = 0 if record.get("deliverytype") == "suspend" else as_number(record.get("rate"))
        rates.append(Override(time_s, end_s, rate if rate >= 0 else math.nan))
    return apply_overrides(no_events(), rates)


def _pump_boluses(
    records: TimedRecords, duration_unit_s: float, faults: Counter[str]
) -> tuple[Entries, list[ExtendedBolus]]:
    """Return the doses that were given at once, and those that were given over time."""
    immediate, extended = [], []
    for time_s, record in records:
        normal_u, extended_u = as_number(record.get("normal")), as_number(record.get("extended"))
        duration_s = duration_unit_s * as_number(record.get("duration"))
        if normal_u > 0:
            immediate.append((time_s, normal_u))
        if extended_u > 0 and 0 < duration_s <= MAX_DURATION_S:
            start, end = as_time(time_s), as_time(time_s + duration_s)
            extended.append(ExtendedBolus(start, end, extended_u))
        elif extended_u > 0:
            immediate.append((time_s, extended_u))
        has_amount = normal_u > 0 or extended_u > 0
        faults[NO_AMOUNT] += int(not has_amount)
    return immediate, extended


def _injections(records: TimedRecords, faults: Counter[str]) -> tuple[Entries, Entries]:
    """Return the injected boluses, and the long-acting doses."""
    boluses, long_acting_doses = [], []
    for time_s, record in records:
        dose_u = as_number(_nested_field(record, "dose", "total"))
        acting_type = str(_nested_field(record, "formulation", "simple", "actingType")).lower()
        if math.isnan(dose_u) or dose_u <= 0:
            faults[NO_AMOUNT] += 1
        elif acting_type in FAST_ACTING_TYPES:
            boluses.append((time_s, dose_u))
        elif acting_type in LONG_ACTING_TYPES:
            long_acting_doses.append((time_s, dose_u))
        else:
            faults["insulin of no known kind, left out"] += 1
    return boluses, long_acting_doses


def _calculator_meals(path: Path, records: TimedRecords, options: ReadOptions) -> Entries:
    """Return the grams of carbohydrate that were entered in a pump's bolus calculator."""
    meals = []
    for time_s, record in records:
        carbs = as_number(record.get("carbinput"))
        if carbs > 0 and record.get("carbunits") == "exchanges":
            if not options.grams_per_exchange:
                raise InputError(
                    f"{path}: its carbohydrate is in exchanges. Add --read grams_per_exchange=15, "
                    "or what the pump was set to"
                )
            carbs *= options.grams_per_exchange
        meals.append((time_s, carbs))
    return meals


def _meals(calculator_meals: Entries, food_records: TimedRecords, faults: Counter[str]) -> Entries:
    """Return the calculator's meals and the food records, counting a meal in both only once.

    Two entries are the same meal if they have the same grams, within about a minute.
    """
    calculator_minutes_and_grams = {
        (round(time_s / 60) + shift_min, carbs_g)
        for time_s, carbs_g in calculator_meals
        for shift_min in (-1, 0, 1)
    }
    meals = list(calculator_meals)
    for time_s, record in food_records:
        carbs_g = as_number(_nested_field(record, "nutrition", "carbohydrate", "net"))
        if (round(time_s / 60), carbs_g) in calculator_minutes_and_grams:
            faults["meals that the bolus calculator also holds, left out"] += 1
        else:
            meals.append((time_s, carbs_g))
    meals_with_amounts = [(time_s, carbs_g) for time_s, carbs_g in meals if carbs_g > 0]
    faults[NO_AMOUNT] += len(meals) - len(meals_with_amounts)
    return meals_with_amounts

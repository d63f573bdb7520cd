"""Tidepool: JSON from its API or its web export, and its workbooks."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, overridden
from glucast.readers.log import ExtendedBolus, Log, counted, no_events
from glucast.readers.parsing.json_records import (
    Record,
    as_records,
    as_time,
    epoch_s,
    first_records,
    nested,
    number,
    read_records,
    series,
)
from glucast.readers.parsing.sheets import all_rows, is_workbook, openings
from glucast.readers.parsing.table import column_name
from glucast.recording import MGDL_PER_MMOL
from glucast.units import HIGHEST_MMOL

NAME = "tidepool"
TYPES = ("cbg", "smbg", "basal", "bolus", "wizard", "food")
SHEETS = {name: name for name in TYPES} | {"cgm": "cbg", "bolus_calculator": "wizard"}
HEADINGS = {"zulutime": "time", "durationmins": "duration"}
MOST_MINUTES = 5 * 24 * 60  # No pump holds a rate for longer, so a larger duration is in ms.


def recognises(path: Path, options: ReadOptions) -> bool:
    if is_workbook(path):
        return any(
            column_name(title) in SHEETS
            and rows
            and {"zulutime", "uploadid", "deviceid"} & set(map(_key, rows[0][1]))
            for title, rows in openings(path)
        )
    return any(
        r.get("type") in TYPES and "time" in r for r in first_records(path, '"uploadId"', '"cbg"')
    )


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(path, list(_records(path)), options) for path in paths]


def _key(name: str) -> str:
    """The same for the API's `carbInput` and a workbook's `Carb Input`."""
    return column_name(name).replace("_", "")


def _records(path: Path) -> Iterator[Record]:
    if not is_workbook(path):
        keys: dict[str, str] = {}
        for record in read_records(path):
            yield {keys.get(k) or keys.setdefault(k, _key(k)): value for k, value in record.items()}
        return
    for title, opening in openings(path):
        if (kind := SHEETS.get(column_name(title))) and opening:
            (_, header), *rows = all_rows(path, title)
            names = [HEADINGS.get(_key(cell), _key(cell)) for cell in header]
            for _, cells in rows:
                yield {n: cell for n, cell in zip(names, cells, strict=False) if cell} | {
                    "type": kind
                }


def _read(path: Path, records: list[Record], options: ReadOptions) -> Log:
    faults: Counter[str] = Counter()
    faults["errors that cut the export short"] = sum("exporterror" in record for record in records)
    by_type = _by_type(records, faults)
    faults["meter readings, left out"] = len(by_type["smbg"])
    unit_s = _duration_unit_s(by_type)

    readings = [(at_s, _glucose_mgdl(record)) for at_s, record in by_type["cbg"]]
    censored = [
        (at_s, 0.0)
        for at_s, record in by_type["cbg"]
        if "out-of-range" in str(record.get("annotations"))
    ]
    faults["sensor records with no value, left out"] = sum(
        math.isnan(value) for _, value in readings
    )
    boluses, extended, rates = [], [], []
    for at_s, record in by_type["bolus"]:
        later_u, length_s = number(record.get("extended")), unit_s * number(record.get("duration"))
        boluses.append((at_s, number(record.get("normal"))))
        if later_u > 0 and 0 < length_s <= 60 * MOST_MINUTES:
            extended.append(ExtendedBolus(as_time(at_s), as_time(at_s + length_s), later_u))
        else:
            boluses.append((at_s, later_u))
    # Of two rates that start together, the automated one was delivered.
    for at_s, record in sorted(
        by_type["basal"], key=lambda r: r[1].get("deliverytype") == "automated"
    ):
        length_s = min(np.nan_to_num(unit_s * number(record.get("duration"))), 60 * MOST_MINUTES)
        rate = 0 if record.get("deliverytype") == "suspend" else number(record.get("rate"))
        rates.append(Override(at_s, at_s + length_s, rate if rate >= 0 else math.nan))

    offsets = [
        (at_s, number(r.get("timezoneoffset"))) for timed in by_type.values() for at_s, r in timed
    ]
    return Log(
        path.stem,
        path,
        NAME,
        readings_mgdl=series(readings).dropna(),
        basal_u_per_h=overridden(no_events(), rates),
        bolus_u=series([bolus for bolus in boluses if bolus[1] > 0]),
        carbs_g=series(_meals(path, by_type, options, faults)),
        extended_boluses=tuple(extended),
        censored=series(censored).index,
        utc_offset_min=series([pair for pair in offsets if abs(pair[1]) <= 14 * 60] or [(0, 0)]),
        zoned=True,
        warnings=counted(faults),
    )


def _by_type(records: list[Record], faults: Counter[str]) -> dict[str, list[tuple[float, Record]]]:
    """Two uploads of one device repeat its records, under other ids."""
    by_type: dict[str, list[tuple[float, Record]]] = {kind: [] for kind in TYPES}
    seen = set()
    for record in records:
        if record.get("type") not in TYPES:
            faults["settings, device events and other records, left out"] += 1
            continue
        at_s = epoch_s(record.get("time"))
        fields = (
            "type",
            "value",
            "normal",
            "extended",
            "rate",
            "duration",
            "carbinput",
            "nutrition",
        )
        content = (at_s, *(str(record.get(name)) for name in fields))
        if math.isnan(at_s):
            faults["records with no time, left out"] += 1
        elif content in seen:
            faults["duplicate records, left out"] += 1
        else:
            seen.add(content)
            by_type[record["type"]].append((at_s, record))
    return by_type


def _duration_unit_s(by_type: dict[str, list[tuple[float, Record]]]) -> float:
    """The API gives milliseconds and the export minutes. Their usual sizes are far apart."""
    durations = [number(r.get("duration")) for kind in ("basal", "bolus") for _, r in by_type[kind]]
    lasting = [duration for duration in durations if duration > 0]
    return 0.001 if lasting and np.median(lasting) > MOST_MINUTES else 60


def _glucose_mgdl(record: Record) -> float:
    value, units = number(record.get("value")), str(record.get("units", "")).lower()
    in_mmol = "mmol" in units if units else value < HIGHEST_MMOL
    for note in as_records(nested(record.get("annotations"))):
        if math.isnan(value) and note.get("code") == "bg/out-of-range":
            return number(note.get("threshold"))  # Always in mg/dL.
    return value * MGDL_PER_MMOL if in_mmol else value


def _meals(
    path: Path,
    by_type: dict[str, list[tuple[float, Record]]],
    options: ReadOptions,
    faults: Counter[str],
) -> list[tuple[float, float]]:
    meals = []
    for at_s, record in by_type["wizard"]:
        carbs = number(record.get("carbinput"))
        if carbs > 0 and record.get("carbunits") == "exchanges":
            if not options.grams_per_exchange:
                raise InputError(
                    f"{path}: its carbohydrate is in exchanges. Add --read grams_per_exchange=15, "
                    "or what the pump was set to"
                )
            carbs *= options.grams_per_exchange
        meals.append((at_s, carbs))
    in_wizard = {(round(at_s / 60) + off, carbs) for at_s, carbs in meals for off in (-1, 0, 1)}
    for at_s, record in by_type["food"]:
        parts = (part.get("carbohydrate") for part in as_records(nested(record.get("nutrition"))))
        net = next(
            (part.get("net") for part in as_records(list(parts))),
            record.get("nutritioncarbohydratenet"),
        )
        if (round(at_s / 60), number(net)) in in_wizard:
            faults["meals that the bolus calculator also holds, left out"] += 1
        else:
            meals.append((at_s, number(net)))
    return [meal for meal in meals if meal[1] > 0]

"""Tidepool: JSON from its API or its web export, and its workbooks."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, overridden
from glucast.readers.log import ExtendedBolus, Log, counted, no_events
from glucast.readers.parsing.device_codes import decode_readings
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
from glucast.readers.parsing.table import column_name, has_header, rows_from_header
from glucast.readers.parsing.workbooks import sheet_title, workbook_of
from glucast.recording import MGDL_PER_MMOL
from glucast.units import HIGHEST_MMOL

NAME = "tidepool"
TYPES = ("cbg", "smbg", "basal", "bolus", "wizard", "food", "insulin")
SHEETS = {name: name for name in TYPES} | {"cgm": "cbg", "bolus_calculator": "wizard"}
HEADINGS = {"zulutime": "time", "durationmins": "duration"}
ACTING = {"rapid": "bolus", "short": "bolus", "intermediate": "long", "long": "long"}
NO_AMOUNT = "doses and meals with no amount, left out"
MOST_MINUTES = 5 * 24 * 60  # No pump holds a rate for longer, so a larger duration is in ms.


def recognises(path: Path, options: ReadOptions) -> bool:
    if workbook_of(path):
        return column_name(sheet_title(path)) in SHEETS and has_header(path, _is_header)
    records = first_records(path, '"uploadId"', '"cbg"')
    return any(str(own.get("type")).lower() in TYPES and "time" in own for own in records)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(paths[0], [record for path in paths for record in _records(path)], options)]


def _is_header(names: list[str]) -> bool:
    return not {"zulutime", "uploadid", "deviceid"}.isdisjoint(map(_key, names))


def _key(name: str) -> str:
    """The same for the API's `carbInput` and a workbook's `Carb Input`."""
    return column_name(name).replace("_", "")


def _records(path: Path) -> Iterator[Record]:
    if workbook_of(path):
        (_, header), *rows = rows_from_header(path, _is_header)
        names = [HEADINGS.get(_key(cell), _key(cell)) for cell in header]
        kind = {"type": SHEETS[column_name(sheet_title(path))]}
        for _, cells in rows:
            yield {name: cell for name, cell in zip(names, cells, strict=False) if cell} | kind
        return
    keys: dict[str, str] = {}
    for record in read_records(path):
        own = {keys.get(k) or keys.setdefault(k, _key(k)): value for k, value in record.items()}
        yield own | {
            key: str(own[key]).strip().lower() for key in ("type", "deliverytype") if key in own
        }


def _read(path: Path, records: list[Record], options: ReadOptions) -> Log:
    faults: Counter[str] = Counter()
    faults["errors that cut the export short"] = sum("exporterror" in record for record in records)
    by_type = _by_type(records, faults)
    faults["meter readings, left out"] = len(by_type["smbg"])
    unit_s = _duration_unit_s(by_type)

    readings, censored = _readings(by_type["cbg"], _uploaders(records), faults)
    boluses, extended, rates = [], [], []
    for at_s, record in by_type["bolus"]:
        later_u, length_s = number(record.get("extended")), unit_s * number(record.get("duration"))
        boluses.append((at_s, number(record.get("normal"))))
        if later_u > 0 and 0 < length_s <= 60 * MOST_MINUTES:
            extended.append(ExtendedBolus(as_time(at_s), as_time(at_s + length_s), later_u))
        else:
            boluses.append((at_s, later_u))
        faults[NO_AMOUNT] += not (later_u > 0 or number(record.get("normal")) > 0)
    injections = _injections(by_type["insulin"], faults)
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
        readings_mgdl=readings,
        basal_u_per_h=overridden(no_events(), rates),
        bolus_u=series([bolus for bolus in boluses if bolus[1] > 0] + injections["bolus"]),
        long_acting_u=series(injections["long"]),
        carbs_g=series(_meals(path, by_type, options, faults)),
        extended_boluses=tuple(extended),
        censored=censored,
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
            "dose",
            "dosetotal",
            "formulation",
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


def _field(record: Record, *keys: str) -> object:
    """Nested, as JSON text, or under one dotted key."""
    value: object = record
    for key in keys:
        value = next((own.get(key) for own in as_records(nested(value))), None)
    return record.get(_key("".join(keys))) if value is None else value


def _injections(
    records: list[tuple[float, Record]], faults: Counter[str]
) -> dict[str, list[tuple[float, float]]]:
    doses: dict[str, list[tuple[float, float]]] = {"bolus": [], "long": []}
    for at_s, record in records:
        units = number(_field(record, "dose", "total"))
        kind = ACTING.get(str(_field(record, "formulation", "simple", "actingType")).lower())
        if kind and units > 0:
            doses[kind].append((at_s, units))
        else:
            faults["insulin of no known kind, left out" if units > 0 else NO_AMOUNT] += 1
    return doses


def _uploaders(records: list[Record]) -> dict[str, str]:
    """The app that made each upload, by the upload's id."""
    return {
        str(record.get("uploadid") or record.get("id")): str(_field(record, "client", "name") or "")
        for record in records
        if record.get("type") == "upload"
    }


def _source(record: Record, uploaders: dict[str, str]) -> str:
    """Each name of where it came from. One that came through Apple Health names its app apart."""
    health_app = _field(record, "origin", "payload", "sourceRevision", "source", "name")
    names = (health_app, uploaders.get(str(record.get("uploadid"))), record.get("deviceid"))
    return " ".join(str(name) for name in names if name)


def _readings(
    records: list[tuple[float, Record]], uploaders: dict[str, str], faults: Counter[str]
) -> tuple[pd.Series, pd.DatetimeIndex]:
    """With the times of those that were past the sensor's range."""
    written = series([(at_s, _glucose_mgdl(record)) for at_s, record in records])
    faults["sensor records with no value, left out"] = int(written.isna().sum())
    sources = [_source(record, uploaders) for _, record in records]
    times_s = np.array([at_s for at_s, _ in records])
    decoded = decode_readings(times_s, written.to_numpy(), sources)
    faults.update(decoded.counts)
    annotated = ["out-of-range" in str(record.get("annotations")) for _, record in records]
    censored = written.index[decoded.censored | np.array(annotated, bool)]
    return pd.Series(decoded.glucose_mgdl, written.index).dropna(), censored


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
        net = _field(record, "nutrition", "carbohydrate", "net")
        if (round(at_s / 60), number(net)) in in_wizard:
            faults["meals that the bolus calculator also holds, left out"] += 1
        else:
            meals.append((at_s, number(net)))
    faults[NO_AMOUNT] += sum(not grams > 0 for _, grams in meals)
    return [meal for meal in meals if meal[1] > 0]

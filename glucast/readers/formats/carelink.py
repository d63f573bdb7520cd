"""Medtronic's CareLink CSV: a section for each device and kind of data, each with its header.

Older exports have one table. Columns move between models, and are found by name.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, overridden
from glucast.readers.assembly.clock import HOUR_S, LONGEST_S, Clock, Repeat
from glucast.readers.assembly.rows import Faults, log_of_rows
from glucast.readers.log import ExtendedBolus, Log, counted, seconds
from glucast.readers.parsing.delimited import Row
from glucast.readers.parsing.glucose import commonest_unit, read_glucose
from glucast.readers.parsing.table import Table, as_table, column_name, has_header, rows_from_header
from glucast.readers.parsing.times import duration_s, parse_times
from glucast.units import Unit

NAME = "carelink"
TEXTS = ("bolus_type", "temp_basal_type", "suspend", "event_marker", "raw_type", "raw_values")
DAY_S = 24 * HOUR_S


def recognises(path: Path, options: ReadOptions) -> bool:
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(path, options) for path in paths]


def resembles(names: list[str]) -> bool:
    """The older layout's raw columns keep their English start in a translation."""
    return names[0] == "index" and sum(name.startswith("raw_") for name in names) >= 2


def _is_header(names: list[str]) -> bool:
    telling = ("new_device", "bwz", "sensor_g", "raw_type")
    return names[:3] == ["index", "date", "time"] and any(n.startswith(telling) for n in names)


def _sections(path: Path) -> Iterator[tuple[Table, bool]]:
    """Each table, and whether it holds daily totals. Dividers hold serial numbers: none is kept."""
    header, *rest = rows_from_header(path, _is_header)
    rows: list[Row] = []
    totals = False
    for row in (*rest, (0, ["-------"])):
        if row[1][0].strip().startswith("-------"):
            if rows:
                yield as_table(path, header, rows), totals
            rows, totals = [], "aggregated" in " ".join(row[1]).lower()
        elif row[1][0][:1].isdigit() or not _is_header([column_name(cell) for cell in row[1]]):
            rows.append(row)
        else:
            header = row


def _rows(table: Table, options: ReadOptions) -> tuple[pd.DataFrame, Unit | None]:
    """With the unit of the sensor's column."""
    exchanges = table.amounts(table.find("bwz_carb_input_exchanges"))
    if (exchanges > 0).any() and not options.grams_per_exchange:
        raise InputError(
            f"{table.path}: its carbohydrate is in exchanges. Add --read grams_per_exchange=10, "
            "or what the pump was set to"
        )
    carbs_g = table.amounts(table.find("bwz_carb_input_g"))
    changes = table.where(table.text(table.find("new_device_time")) != "")
    rows = pd.DataFrame(
        {
            "time": parse_times(table, "date", options.date_order, clock_column="time")[0],
            "index": table.text("index"),
            "delivered_u": table.amounts(table.find("bolus_volume_delivered")),
            "bolus_s": duration_s(table, table.find("bolus_duration", "programmed_bolus_duration")),
            "carbs_g": carbs_g.fillna(exchanges * (options.grams_per_exchange or 0)).replace(
                0, np.nan
            ),
            "undelivered": table.text(table.find("bwz_status")).str.lower() == "not delivered",
            "rate": table.amounts(table.find("basal_rate")),
            "temporary": table.amounts(table.find("temp_basal_amount")),
            "temporary_s": duration_s(table, table.find("temp_basal_duration")),
            "meter": table.text(table.find("bg_reading")) != "",
            "exception": table.text(table.find("sensor_exception")) != "",
            **{name: table.text(table.find(name)).str.lower() for name in TEXTS},
        }
    )
    rows["new_time"] = pd.Series(dtype="datetime64[s]")
    if len(changes) and "raw_type" not in table:
        rows["new_time"] = parse_times(changes, "new_device_time", options.date_order)[0]
    if sensor := table.find("sensor_glucose"):
        readings, unit = read_glucose(table, sensor, options.unit)
        return rows.join(readings), unit
    return rows.assign(glucose=np.nan, censored=False), None


def _read(path: Path, options: ReadOptions) -> Log:
    sections, units = [], []
    for table, totals in _sections(path):
        section, unit = _rows(table, options)
        sections.append((section, totals))
        units.append((unit, section["glucose"].count()))
    if all(totals for _, totals in sections):
        raise InputError(f"{path}: has a CareLink header and no data. Export another period")
    rows = pd.concat(section for section, totals in sections if not totals)
    daily = pd.concat(section if totals else section[:0] for section, totals in sections)
    clock = _clock(rows)
    square = rows["bolus_type"].str.contains("square") & (rows["bolus_s"] > 0)
    rows = rows.assign(
        bolus_u=rows["delivered_u"].mask(square), square_u=rows["delivered_u"].where(square)
    )
    pump = rows[["square_u", "rate", "temporary", "new_time"]].notna().any(axis=1)
    pump |= (rows["suspend"] != "") | (rows["raw_type"] == "basalprofilestart")
    rows["used"] = pump.where(pump | rows["event_marker"].str.contains(r"(?:insulin|meal): *\d"))
    faults: Faults = {
        "daily totals of automatic insulin, which are not doses, left out": len(daily),
        "meter readings, left out": rows["meter"],
        "sensor status rows, left out": rows["exception"] & rows["glucose"].isna(),
        "meals whose bolus was not delivered, kept": (
            rows["undelivered"] & rows["carbs_g"].notna()
        ).sum(),
    }
    log, rows = log_of_rows(path.stem, path, NAME, _with_markers(rows, faults), faults, clock)
    automatic = clock.even(daily["time"][daily["delivered_u"] > 0], np.array(False))
    unknown = counted({"days in automatic mode, whose basal rate is unknown": len(automatic)})
    return replace(
        log,
        basal_u_per_h=_basal(rows[::-1].sort_index(kind="stable"), seconds(automatic).tolist()),
        extended_boluses=tuple(_square_boluses(rows.dropna(subset="square_u"))),
        unit=commonest_unit(units),
        warnings=(*log.warnings, *unknown),
    )


def _clock(rows: pd.DataFrame) -> Clock:
    """A pump's clock changes when someone sets it, and the export says when."""
    changes, announced = rows.dropna(subset="new_time"), {}
    for line, old_s, new_s in zip(
        changes.index, seconds(changes["time"]), seconds(changes["new_time"]), strict=True
    ):
        if HOUR_S / 4 < old_s - new_s <= LONGEST_S:
            announced[line] = Repeat(int(new_s), int(old_s - new_s))
    clock = Clock.of(rows["time"], rows["glucose"], list(announced.values()))
    order = pd.to_numeric(rows["index"].str.replace(",", "."), errors="coerce")
    for line, repeat in announced.items():  # The pump's index counts from the newest row.
        pump_rows = repeat.holds(seconds(rows["time"])) & rows["glucose"].isna()
        clock.first_pass[pump_rows] = (order > order[line])[pump_rows]
    return clock


def _with_markers(rows: pd.DataFrame, faults: Faults) -> pd.DataFrame:
    """Without a pump, doses and meals are text, which is often repeated."""
    repeated = rows.duplicated(["time", "event_marker"])
    insulin_u, meal_g = (
        rows["event_marker"]
        .str.extract(rf"{word}: *(\d+(?:[.,]\d+)?)")[0]
        .str.replace(",", ".")
        .astype(float)
        for word in ("insulin", "meal")
    )
    faults["repeated markers, left out"] = (repeated & (insulin_u.notna() | meal_g.notna())).sum()
    faults["insulin markers, taken as boluses though some may be long-acting"] = insulin_u[
        ~repeated
    ].count()
    return rows.assign(
        bolus_u=rows["bolus_u"].fillna(insulin_u.mask(repeated)),
        carbs_g=rows["carbs_g"].fillna(meal_g.mask(repeated)),
    )


def _square_boluses(rows: pd.DataFrame) -> Iterator[ExtendedBolus]:
    for time, row in rows.iterrows():
        length = pd.Timedelta(seconds=row["bolus_s"])
        start = time if "part" not in row["bolus_type"] and row["raw_type"] else time - length
        yield ExtendedBolus(start, start + length, row["square_u"])


def _basal(rows: pd.DataFrame, automatic_days_s: list[int]) -> pd.Series:
    """The schedule, then temporary rates, then automatic mode, then suspensions."""
    old_style = rows["raw_values"].where(rows["raw_type"] == "basalprofilestart", "")
    stated = rows["rate"].fillna(old_style.str.extract(r"\brate=([\d.]+)")[0].astype(float))
    pauses = rows["suspend"][rows["suspend"] != ""]
    paused = ~pauses.isin(["normal_pumping", "resume"])
    stated = stated[stated.notna() & ~((stated == 0) & stated.index.isin(pauses.index[paused]))]

    temporary = []
    for time, row in rows.dropna(subset="temporary").iterrows():
        span = time.timestamp(), time.timestamp() + row["temporary_s"]
        percent = "percent" in row["temp_basal_type"]
        temporary.append(
            Override(*span, *((0, row["temporary"] / 100) if percent else (row["temporary"], 0)))
        )
        stated = _without_echoes(stated, temporary[-1])
    rates = overridden(stated, temporary)
    rates = overridden(
        rates, [Override(day_s, day_s + DAY_S, np.nan) for day_s in automatic_days_s]
    )
    changes = zip(seconds(pauses.index).tolist(), paused, strict=True)
    return overridden(rates, [Override(at_s, np.inf if stops else at_s) for at_s, stops in changes])


def _without_echoes(stated: pd.Series, temporary: Override) -> pd.Series:
    """Pumps also log the rate that a temporary basal results in, among the scheduled ones."""
    times_s, rates = seconds(stated.index), stated.to_numpy()
    echo = np.zeros(len(rates), bool)
    for row in np.flatnonzero((temporary.start_s <= times_s) & (times_s < temporary.end_s)):
        before = rates[~echo & (times_s < times_s[row])][-1:]
        beside = np.delete(rates, row)[np.delete(times_s, row) == times_s[row]]
        results = temporary.rate_u_per_h + temporary.share * np.append(before, beside)
        echo[row] = np.isclose(results, rates[row], atol=0.003).any()
    return stated[~echo]

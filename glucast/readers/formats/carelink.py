"""Read Medtronic's CareLink CSV export.

It has a section for each device and kind of data, each with a header. Older exports have one table,
with `Raw-Type` and `Raw-Values` columns. Columns move between pump models, so they are found by
name. `BWZ` in a column's name stands for the Bolus Wizard, which is the pump's dose calculator.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.basal import Override, apply_overrides
from glucast.readers.assembly.clock import Clock
from glucast.readers.assembly.clock.repeats import MAX_REPEAT_S, Repeat
from glucast.readers.assembly.rows import Faults, rows_to_log
from glucast.readers.log import DAY_S, ExtendedBolus, Log, count_warnings, to_seconds
from glucast.readers.parsing.delimited import Row
from glucast.readers.parsing.glucose import commonest_unit, read_glucose
from glucast.readers.parsing.table import Table, as_table, column_name, has_header, rows_from_header
from glucast.readers.parsing.times import parse_durations_s, parse_times
from glucast.units import Unit

NAME = "carelink"
SECTION_DIVIDER = "-------"
TEXT_COLUMNS = (
    "bolus_type",
    "temp_basal_type",
    "suspend",
    "event_marker",
    "raw_type",
    "raw_values",
)
MIN_CLOCK_CHANGE_S = 15 * 60  # A smaller change only corrects the clock's drift.
RATE_TOLERANCE_U_PER_H = 0.003


class Section(NamedTuple):
    """One section's parsed rows."""

    rows: pd.DataFrame
    unit: Unit | None
    is_daily_totals: bool


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file has CareLink's header."""
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read each export as one person."""
    return [_read_export(path, options) for path in paths]


def resembles(names: list[str]) -> bool:
    """Return whether a header is the older layout's, whose `Raw-` survives translation."""
    return names[0] == "index" and sum(name.startswith("raw_") for name in names) >= 2


def _is_header(names: list[str]) -> bool:
    prefixes = ("new_device", "bwz", "sensor_g", "raw_type")
    has_carelink_column = any(name.startswith(prefixes) for name in names)
    return names[:3] == ["index", "date", "time"] and has_carelink_column


def _read_export(path: Path, options: ReadOptions) -> Log:
    sections = [
        Section(*_parse_rows(table, options), is_daily_totals)
        for table, is_daily_totals in _split_into_tables(path)
    ]
    if all(section.is_daily_totals for section in sections):
        raise InputError(f"{path}: has a CareLink header and no data. Export another period")
    rows = pd.concat(section.rows for section in sections if not section.is_daily_totals)
    totals = pd.concat(
        [rows[:0], *(section.rows for section in sections if section.is_daily_totals)]
    )
    clock = _detect_clock(rows)
    is_square = rows["bolus_type"].str.contains("square") & (rows["bolus_duration_s"] > 0)
    rows = rows.assign(
        bolus_u=rows["delivered_u"].mask(is_square), square_u=rows["delivered_u"].where(is_square)
    )
    rows["used"] = np.where(_has_pump_event_or_marker(rows), 1, np.nan)
    is_meal_without_bolus = rows["is_undelivered"] & rows["carbs_g"].notna()
    faults: Faults = {
        "daily totals of automatic insulin, which are not doses, left out": len(totals),
        "meter readings, left out": rows["is_meter_reading"],
        "sensor status rows, left out": rows["is_sensor_status"] & rows["glucose"].isna(),
        "meals whose bolus was not delivered, kept": is_meal_without_bolus.sum(),
    }
    rows, marker_faults = _add_event_markers(rows)
    log, rows = rows_to_log(path.stem, path, NAME, rows, faults | marker_faults, clock)

    automatic_days = clock.even_times_of_other_rows(totals["time"][totals["delivered_u"] > 0])
    warnings = count_warnings(
        {"days in automatic mode, whose basal rate is unknown": len(automatic_days)}
    )
    # The file has the newest row first, also among rows that share a time.
    oldest_first = rows[::-1].sort_index(kind="stable")
    return replace(
        log,
        basal_u_per_h=_basal_rates(oldest_first, to_seconds(automatic_days).tolist()),
        extended_boluses=tuple(_square_boluses(rows.dropna(subset="square_u"))),
        unit=commonest_unit(
            (section.unit, section.rows["glucose"].count()) for section in sections
        ),
        warnings=(*log.warnings, *warnings),
    )


def _split_into_tables(path: Path) -> Iterator[tuple[Table, bool]]:
    """Yield each section's table, and whether it holds daily totals.

    The lines that divide the sections hold serial numbers, and are never kept.
    """
    header, *file_rows = rows_from_header(path, _is_header)
    section_rows: list[Row] = []
    is_daily_totals = False
    for line, cells in file_rows:
        if cells[0].strip().startswith(SECTION_DIVIDER):
            if section_rows:
                yield as_table(path, header, section_rows), is_daily_totals
            section_rows, is_daily_totals = [], "aggregated" in " ".join(cells).lower()
        elif not cells[0][:1].isdigit() and _is_header([column_name(cell) for cell in cells]):
            header = line, cells
        else:
            section_rows.append((line, cells))
    if section_rows:
        yield as_table(path, header, section_rows), is_daily_totals


def _parse_rows(table: Table, options: ReadOptions) -> tuple[pd.DataFrame, Unit | None]:
    """Return one section's values, and the unit of its sensor column."""
    carbs_g = _carbs_g(table, options)
    bolus_duration_column = table.find("bolus_duration", "programmed_bolus_duration")
    rows = pd.DataFrame(
        {
            "time": parse_times(table, "date", options.date_order, time_of_day_column="time").times,
            "index": table.text("index"),
            "delivered_u": table.amounts(table.find("bolus_volume_delivered")),
            "bolus_duration_s": parse_durations_s(table, bolus_duration_column),
            "carbs_g": carbs_g,
            "is_undelivered": table.text(table.find("bwz_status")).str.lower() == "not delivered",
            "basal_rate": table.amounts(table.find("basal_rate")),
            "temp_basal": table.amounts(table.find("temp_basal_amount")),
            "temp_basal_s": parse_durations_s(table, table.find("temp_basal_duration")),
            "is_meter_reading": table.text(table.find("bg_reading")) != "",
            "is_sensor_status": table.text(table.find("sensor_exception")) != "",
            **{name: table.text(table.find(name)).str.lower() for name in TEXT_COLUMNS},
        }
    )
    rows["new_time"] = pd.Series(dtype="datetime64[s]")
    clock_changes = table.where(table.text(table.find("new_device_time")) != "")
    if len(clock_changes) and "raw_type" not in table:
        rows["new_time"] = parse_times(clock_changes, "new_device_time", options.date_order).times
    sensor_column = table.find("sensor_glucose")
    if sensor_column is None:
        return rows.assign(glucose=np.nan, censored=False), None
    readings, unit = read_glucose(table, sensor_column, options.unit)
    return rows.join(readings), unit


def _carbs_g(table: Table, options: ReadOptions) -> pd.Series:
    """Return the Bolus Wizard's carbohydrate in grams, with NaN where it had none."""
    exchanges = table.amounts(table.find("bwz_carb_input_exchanges"))
    if (exchanges > 0).any() and not options.grams_per_exchange:
        raise InputError(
            f"{table.path}: its carbohydrate is in exchanges. Add --read grams_per_exchange=10, "
            "or what the pump was set to"
        )
    carbs_g = table.amounts(table.find("bwz_carb_input_g"))
    if options.grams_per_exchange:
        carbs_g = carbs_g.fillna(exchanges * options.grams_per_exchange)
    return carbs_g.replace(0, np.nan)


def _detect_clock(rows: pd.DataFrame) -> Clock:
    """Find the clock changes, with the help of the rows that log someone setting the clock."""
    changes = rows.dropna(subset="new_time")
    repeats_by_line = {}
    for line, old_s, new_s in zip(
        changes.index, to_seconds(changes["time"]), to_seconds(changes["new_time"]), strict=True
    ):
        if MIN_CLOCK_CHANGE_S < old_s - new_s <= MAX_REPEAT_S:
            repeats_by_line[line] = Repeat(int(new_s), int(old_s - new_s))
    clock = Clock.detect(rows["time"], rows["glucose"], list(repeats_by_line.values()))
    # The index counts from the newest row, so a pump row with a higher one came before the change.
    indices = pd.to_numeric(rows["index"].str.replace(",", "."), errors="coerce")
    for line, repeat in repeats_by_line.items():
        is_pump_row = repeat.contains(to_seconds(rows["time"])) & rows["glucose"].isna()
        clock.is_first_pass[is_pump_row] = (indices > indices[line])[is_pump_row]
    return clock


def _has_pump_event_or_marker(rows: pd.DataFrame) -> pd.Series:
    """Mark the rows that are used for something other than a reading, a plain bolus or a meal."""
    return (
        rows[["square_u", "basal_rate", "temp_basal", "new_time"]].notna().any(axis=1)
        | (rows["suspend"] != "")
        | (rows["raw_type"] == "basalprofilestart")
        | rows["event_marker"].str.contains(r"(?:insulin|meal): *\d")
    )


def _add_event_markers(rows: pd.DataFrame) -> tuple[pd.DataFrame, Faults]:
    """Add the doses and meals of a sensor with no pump. They are text, and often repeated."""

    def amounts_after(word: str) -> pd.Series:
        numbers = rows["event_marker"].str.extract(rf"{word}: *(\d+(?:[.,]\d+)?)")[0]
        return numbers.str.replace(",", ".").astype(float)

    insulin_u, meal_g = amounts_after("insulin"), amounts_after("meal")
    is_repeated = rows.duplicated(["time", "event_marker"]) & (insulin_u.notna() | meal_g.notna())
    insulin_u, meal_g = insulin_u.mask(is_repeated), meal_g.mask(is_repeated)
    faults: Faults = {
        "repeated markers, left out": is_repeated.sum(),
        "insulin markers, taken as boluses though some may be long-acting": insulin_u.count(),
    }
    bolus_u, carbs_g = rows["bolus_u"].fillna(insulin_u), rows["carbs_g"].fillna(meal_g)
    return rows.assign(bolus_u=bolus_u, carbs_g=carbs_g), faults


def _square_boluses(rows: pd.DataFrame) -> Iterator[ExtendedBolus]:
    """Yield the extended boluses. The older layout dates one by its start, the newer by its end."""
    for time, row in rows.iterrows():
        duration = pd.Timedelta(seconds=row["bolus_duration_s"])
        is_older_layout = row["raw_type"] != "" and "part" not in row["bolus_type"]
        start = time if is_older_layout else time - duration
        yield ExtendedBolus(start, start + duration, row["square_u"])


def _basal_rates(rows: pd.DataFrame, automatic_days_s: list[int]) -> pd.Series:
    """Return the schedule, overridden by temporary rates, then automatic mode, then suspensions."""
    pump_states = rows["suspend"][rows["suspend"] != ""]
    is_suspended = ~pump_states.isin(["normal_pumping", "resume"])
    scheduled = _logged_rates(rows, suspension_times=pump_states.index[is_suspended])
    temp_basals = list(_temp_basals(rows))
    for temp_basal in temp_basals:
        scheduled = _without_results_of(temp_basal, scheduled)
    automatic_days = [Override(start_s, start_s + DAY_S, np.nan) for start_s in automatic_days_s]
    # A suspension lasts until the next state. Resuming is an override that ends at once.
    suspensions = [
        Override(time_s, np.inf if suspends else time_s)
        for time_s, suspends in zip(
            to_seconds(pump_states.index).tolist(), is_suspended, strict=True
        )
    ]
    rates = scheduled
    for overrides in (temp_basals, automatic_days, suspensions):
        rates = apply_overrides(rates, overrides)
    return rates


def _logged_rates(rows: pd.DataFrame, suspension_times: pd.Index) -> pd.Series:
    """Return the rates in either layout, except the zero that is logged with a suspension."""
    raw_values = rows["raw_values"].where(rows["raw_type"] == "basalprofilestart", "")
    rates = rows["basal_rate"].fillna(raw_values.str.extract(r"\brate=([\d.]+)")[0].astype(float))
    is_suspension = (rates == 0) & rates.index.isin(suspension_times)
    return rates[rates.notna() & ~is_suspension]


def _temp_basals(rows: pd.DataFrame) -> Iterator[Override]:
    for time, row in rows.dropna(subset="temp_basal").iterrows():
        start_s, end_s = time.timestamp(), time.timestamp() + row["temp_basal_s"]
        if "percent" in row["temp_basal_type"]:
            yield Override(start_s, end_s, share=row["temp_basal"] / 100)
        else:
            yield Override(start_s, end_s, rate_u_per_h=row["temp_basal"])


def _without_results_of(temp_basal: Override, logged_rates: pd.Series) -> pd.Series:
    """Remove the rates that a temporary basal results in, which pumps log among scheduled ones."""
    times_s, rates = to_seconds(logged_rates.index), logged_rates.to_numpy()
    is_result = np.zeros(len(rates), bool)
    for row in np.flatnonzero((temp_basal.start_s <= times_s) & (times_s < temp_basal.end_s)):
        # The scheduled rate is the last one before this row, or another at the same time.
        previous = rates[~is_result & (times_s < times_s[row])][-1:]
        simultaneous = np.delete(rates, row)[np.delete(times_s, row) == times_s[row]]
        results = temp_basal.rate_u_per_h + temp_basal.share * np.append(previous, simultaneous)
        is_result[row] = np.isclose(results, rates[row], atol=RATE_TOLERANCE_U_PER_H).any()
    return logged_rates[~is_result]

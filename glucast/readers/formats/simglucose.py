"""simglucose's results, a file a virtual patient. `BG` is the truth, and is never an input."""

from dataclasses import replace
from pathlib import Path

from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import log_of_rows
from glucast.readers.log import Log
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import Table, has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "simglucose"
CONSTANT_SHARE = 0.5


def recognises(path: Path, options: ReadOptions) -> bool:
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(read_table(path, _is_header), options) for path in paths]


def _is_header(names: list[str]) -> bool:
    return {"time", "bg", "cgm", "cho", "insulin"} <= set(names)


def _read(table: Table, options: ReadOptions) -> Log:
    rows = read_glucose(table, "cgm", "mg/dL").rows.assign(
        time=parse_times(table, "time", options.date_order)[0],
        insulin=table.amounts("insulin"),
        carbs=table.amounts("cho"),
    )
    log, rows = log_of_rows(table.path.stem, table.path, NAME, rows.sort_values("time"), {})
    step = rows.index.to_series().diff().median()
    # A row's rates are those of the step that it starts, so they are known a step later.
    rates = rows[["insulin", "carbs"]].dropna()
    rates = rates.shift(freq=step) if len(rows) > 1 else rates[:0]
    minutes, floor = step.total_seconds() / 60, rates["insulin"].min()
    extra_u, carbs_g = (rates["insulin"] - floor) * minutes, rates["carbs"] * minutes
    warnings = log.warnings
    if (extra_u == 0).mean() < CONSTANT_SHARE:
        warnings += ("insulin has no constant floor, so all above its lowest rate counts as bolus",)
    return replace(
        log,
        basal_u_per_h=rates["insulin"].clip(upper=floor) * 60,
        bolus_u=extra_u[extra_u > 1e-9],
        carbs_g=carbs_g[carbs_g > 0],
        row_times=rows.index,
        warnings=warnings,
    )

"""Read the results of the simglucose simulator, which has a CSV file for each virtual patient.

Glucose comes from the `CGM` column. `BG` is the simulator's true value, and is never an input.
"""

from dataclasses import replace
from pathlib import Path

from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import rows_to_log
from glucast.readers.log import Log
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import Table, has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "simglucose"
MIN_BASAL_ONLY_SHARE = 0.5


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file has simglucose's header."""
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read each file as one patient."""
    return [_read_patient(read_table(path, _is_header), options) for path in paths]


def _is_header(names: list[str]) -> bool:
    return {"time", "bg", "cgm", "cho", "insulin"} <= set(names)


def _read_patient(table: Table, options: ReadOptions) -> Log:
    """Read one file. Its lowest insulin rate is taken as basal, and anything more as boluses."""
    rows = read_glucose(table, "cgm", "mg/dL").rows.assign(
        time=parse_times(table, "time", options.date_order).times,
        insulin_u_per_min=table.amounts("insulin"),
        carbs_g_per_min=table.amounts("cho"),
    )
    log, rows = rows_to_log(table.path.stem, table.path, NAME, rows.sort_values("time"), {})
    step = rows.index.to_series().diff().median()
    step_min = step.total_seconds() / 60
    rates = rows[["insulin_u_per_min", "carbs_g_per_min"]].dropna()
    # A row's rates are those of the step that it starts, so they are known a step later.
    rates = rates.shift(freq=step) if len(rows) > 1 else rates[:0]
    basal_u_per_min = rates["insulin_u_per_min"].min()
    bolus_u = (rates["insulin_u_per_min"] - basal_u_per_min) * step_min
    carbs_g = rates["carbs_g_per_min"] * step_min
    warnings = log.warnings
    if (bolus_u == 0).mean() < MIN_BASAL_ONLY_SHARE:
        warnings += ("insulin has no constant floor, so all above its lowest rate counts as bolus",)
    return replace(
        log,
        basal_u_per_h=rates["insulin_u_per_min"].clip(upper=basal_u_per_min) * 60,
        bolus_u=bolus_u[bolus_u > 1e-9],
        carbs_g=carbs_g[carbs_g > 0],
        row_times=rows.index,
        warnings=warnings,
    )

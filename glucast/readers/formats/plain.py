"""Any table with a time and a glucose column, of which glucast's own plain CSV is one."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.files import as_plain_text, from_plain_text, replacing
from glucast.read_options import ReadOptions
from glucast.readers.assembly.rows import log_of_rows
from glucast.readers.log import AMOUNTS, Log
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import IsHeader, Table, column_name, has_header, read_table
from glucast.readers.parsing.times import parse_times
from glucast.recording import THERAPY, Recording

NAME = "plain"
UNIT = r"(_?in)?(_?mg_?dl|_?mmol(_?l)?)?"
# For each role, patterns for its column, the surest first. `basal` or `insulin` alone is unclear.
PATTERNS = {
    "time": (
        "time",
        r"(local_?|device_?|display_?)?(date_?(and_)?time|time_?stamp)",
        r"date|datum|fecha|zeit|ts|.*(time|zeit).*",
    ),
    "glucose": (
        r"glucose_(mgdl|mmoll?)",
        rf"(sensor_?|cgm_?)?(glucose|glukose|glucosa|glyc[eé]mie|cgm|sgv|sg)(_?(value|level|reading))?{UNIT}",
        rf"(bg|gl|gluc|blood_?(glucose|sugar)|blutzucker)(_?(value|level))?{UNIT}|.*(mg_?dl|mmol_?l?)",
    ),
    "subject": ("subject", r"(subject|patient|participant|person|user|pt)(_?id)?"),
    "basal": (r"basal_u_per_h", r"basal(_rate)?_(u|units)_?(per_)?(h|hr|hour)|basal_rate"),
    "bolus": (r"bolus_u", r"bolus(_insulin|_dose)?(_u|_units)?"),
    "long_acting": (r"long_acting_u", r"long_acting(_insulin)?(_u|_units)?"),
    "carbs": (r"carbs_g", r"(carbs?|carbohydrates?)(_input)?(_g|_grams)?"),
}
NOT_SENSOR = re.compile("ketone|meter|finger|strip|scan|calib|target|mean|average")
ROWS_PER_PERSON = 10
LEAST_RESTATEMENTS = 3
UNKNOWN = "N/A"


def recognises(path: Path, options: ReadOptions) -> bool:
    # A data set's README may quote its header.
    return path.suffix.lower() != ".md" and has_header(path, _is_header(options))


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [
        log for path in paths for log in logs_of(read_table(path, _is_header(options)), options)
    ]


def write(recording: Recording, path: Path) -> None:
    """Only measured glucose is written. The subject gets a column if it is not the file's name."""
    times = recording.local_times.astype("datetime64[s]").astype(str)
    if recording.has_utc_offsets:
        times = np.array([recording.time_at(slot).isoformat() for slot in range(len(recording))])
    table = pd.DataFrame({"time": times, "glucose_mgdl": recording.readings_mgdl})
    table = table.assign(**{name: getattr(recording, name) for name in THERAPY})
    basal = table["basal_u_per_h"]
    table["basal_u_per_h"] = basal.astype(object).mask(
        basal.isna() & basal.shift().notna(), UNKNOWN
    )
    if path.stem != recording.subject:
        table.insert(0, "subject", as_plain_text(recording.subject))
    with replacing(path) as draft:
        table.to_csv(draft, index=False)


def _is_header(options: ReadOptions) -> IsHeader:
    def is_header(names: list[str]) -> bool:
        glucose = _candidates(names, "glucose", options)
        ours = bool(glucose) and re.fullmatch(PATTERNS["glucose"][0], glucose[0])
        return bool(ours or (glucose and _candidates(names, "time", options)))

    return is_header


def _candidates(names: list[str], role: str, options: ReadOptions) -> list[str]:
    if (named := getattr(options, f"{role}_column")) and column_name(named) in names:
        return [column_name(named)]
    for pattern in PATTERNS[role]:
        found = [
            n for n in dict.fromkeys(names) if re.fullmatch(pattern, n) and not NOT_SENSOR.search(n)
        ]
        if found:
            return found
    return []


def _columns(table: Table, options: ReadOptions) -> dict[str, str | None]:
    columns: dict[str, str | None] = {}
    for role in PATTERNS:
        found = _candidates(table.header, role, options)
        named = getattr(options, f"{role}_column")
        if named and found != [column_name(named)]:
            raise InputError(f"{table.path}: has no column {named!r}. Correct --read {role}_column")
        if len(found) > 1 or (role == "time" and not found):
            doubt = f"could be {' or '.join(found)}" if found else "has no name that glucast knows"
            raise InputError(
                f"{table.path}: the {role} column {doubt}. Add --read {role}_column=NAME"
            )
        columns[role] = next(iter(found), None)
    # An `id` names the person in some tables, and the row in others.
    if not columns["subject"] and "id" in table:
        few = table.text("id").nunique() * ROWS_PER_PERSON <= len(table.rows)
        columns["subject"] = "id" if few else None
    return columns


def logs_of(table: Table, options: ReadOptions) -> list[Log]:
    columns = _columns(table, options)
    time, glucose = str(columns["time"]), str(columns["glucose"])
    date = next((name for name in ("date", "datum", "day") if name in table and name != time), None)
    if date and table.text(time).str.match(r"\d{1,2}:\d\d").any():
        times, offsets = parse_times(table, date, options.date_order, clock_column=time)
    else:
        date, (times, offsets) = None, parse_times(table, time, options.date_order)
    rows = read_glucose(table, glucose, options.unit).assign(
        time=times,
        offset=offsets,
        basal=table.amounts(columns["basal"]),
        basal_unknown=table.text(columns["basal"]) == UNKNOWN,
        **{name: table.amounts(columns[name.rpartition("_")[0]]) for name in AMOUNTS},
    )
    unread = [name for name in table.header if name and name not in (*columns.values(), date)]
    warnings = [f"columns that were not read: {', '.join(unread)}"] if unread else []
    groups = [(table.path.stem, rows)]
    if columns["subject"]:
        subjects = table.text(columns["subject"])
        table.refuse(subjects == "", columns["subject"], "is empty. Name the person on every line")
        groups = [(from_plain_text(name), own) for name, own in rows.groupby(subjects)]
    logs = []
    for subject, own in groups:
        log, own = log_of_rows(subject, table.path, NAME, own, {})
        basal = _basal(own.sort_index(kind="stable"))
        logs.append(
            replace(log, basal_u_per_h=basal, rows=own.index, warnings=(*warnings, *log.warnings))
        )
    return logs


def _basal(rows: pd.DataFrame) -> pd.Series:
    """In a table that lists only changes, an empty cell is no change.

    In one that has been restating its rate, changed or not, an empty cell is an unknown rate.
    """
    stated = rows["basal"]
    stops = stated.isna() & stated.shift().notna()
    restatements = (stated.diff() == 0).cumsum()
    unknown = stops & (
        rows["basal_unknown"] | (restatements >= LEAST_RESTATEMENTS * stops.cumsum())
    )
    return stated[stated.notna() | unknown]

"""Which column of an unknown table is which: by its name, or else by what it holds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.parsing.table import (
    HeaderTest,
    Table,
    column_name,
    has_header,
    preview_table,
)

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
JUDGED_ROWS = 30
DATE_ALONE = r"[^:]*(\d[-/.]\w+[-/.]\d\d+|[A-Za-z]{3}.*\d{4})[^:]*([T ]0?0:00(:00)?)?"
CLOCK_ALONE = r"\d{1,2}:\d\d[^-/]*([+-][\d:]+)?"
WHOLE_TIME = r".*(\d[-/.]\w+[-/.]\d\d|\d{4}).*\d:\d\d.*"


def header_of(path: Path, options: ReadOptions) -> HeaderTest | None:
    """By its names or, where the time's is unknown, by what its first rows hold."""
    if has_header(path, by_names := names_with(options, ["glucose"])):
        return by_names

    def has_glucose(names: list[str]) -> bool:
        return any(re.fullmatch(PATTERNS["glucose"][1], name) for name in names)

    if has_header(path, has_glucose):
        with suppress(InputError):
            if _times_by_content(preview_table(path, has_glucose)):
                return has_glucose
    return None


def names_a_sensor(names: list[str]) -> bool:
    """Whether a column surely holds a sensor's readings."""
    return any(re.fullmatch(pattern, name) for pattern in PATTERNS["glucose"][:2] for name in names)


def names_with(options: ReadOptions, roles: Sequence[str]) -> HeaderTest:
    def is_header(names: list[str]) -> bool:
        found = [name for role in roles for name in _candidates(names, role, options)]
        ours = bool(found) and re.fullmatch(PATTERNS["glucose"][0], found[0])
        return bool(ours or (found and _candidates(names, "time", options)))

    return is_header


def _times_by_content(table: Table, time: str | None = None) -> tuple[str, str | None] | None:
    """The one column of whole times, or those of dates and of times of day."""
    first = table.where(np.arange(len(table)) < JUDGED_ROWS)

    def holding(pattern: str) -> list[str]:
        cells = {n: first.text(place) for place, n in enumerate(first.header) if n}
        return [n for n, own in cells.items() if len(own) and own.str.fullmatch(pattern).all()]

    dates, clocks, whole = holding(DATE_ALONE), holding(CLOCK_ALONE), holding(WHOLE_TIME)
    if len(clocks) > 1 and time in clocks:
        clocks = [time]
    if len(dates) > 1:
        dates = [name for name in dates if name in ("date", "datum", "day", time)]
    if len(dates) == len(clocks) == 1 and time not in set(whole) - set(dates):
        return dates[0], clocks[0]
    return (whole[0], None) if len(whole) == 1 and time is None else None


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


def columns_of(table: Table, options: ReadOptions) -> dict[str, str | None]:
    columns: dict[str, str | None] = {"clock": None}
    for role in PATTERNS:
        found = _candidates(table.header, role, options)
        named = getattr(options, f"{role}_column")
        if named and found != [column_name(named)]:
            raise InputError(f"{table.path}: has no column {named!r}. Correct --read {role}_column")
        if role == "time" and (
            pair := _times_by_content(table, found[0] if len(found) == 1 else None)
        ):
            found, columns["clock"] = [pair[0]], pair[1]
        if len(found) > 1 or (role == "time" and not found):
            doubt = f"could be {' or '.join(found)}" if found else "has no name that glucast knows"
            raise InputError(
                f"{table.path}: the {role} column {doubt}. Add --read {role}_column=NAME"
            )
        columns[role] = next(iter(found), None)
    # An `id` names the person in some tables, and the row in others.
    if not columns["subject"] and "id" in table:
        few = table.text("id").nunique() * ROWS_PER_PERSON <= len(table)
        columns["subject"] = "id" if few else None
    return columns

"""Find the role of each column in a table of no known format: by its name, or by what it holds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.parsing.table import HeaderTest, Table, column_name, has_header, preview_table

UNIT_SUFFIX = r"(_?in)?(_?mg_?dl|_?mmol(_?l)?)?"
GLUCAST_GLUCOSE = r"glucose_(mgdl|mmoll?)"
SENSOR_GLUCOSE = (
    r"(sensor_?|cgm_?)?(glucose|glukose|glucosa|glyc[eé]mie|cgm|sgv|sg)"
    rf"(_?(value|level|reading))?{UNIT_SUFFIX}"
)
ANY_GLUCOSE = (
    rf"(bg|gl|gluc|blood_?(glucose|sugar)|blutzucker)(_?(value|level))?{UNIT_SUFFIX}"
    r"|.*(mg_?dl|mmol_?l?)"
)
# Each role has patterns for its column's name, the surest first. None matches `basal` or `insulin`
# alone, since their meaning is unclear.
NAME_PATTERNS = {
    "time": (
        "time",
        r"(local_?|device_?|display_?)?(date_?(and_)?time|time_?stamp)",
        r"date|datum|fecha|zeit|ts|.*(time|zeit).*",
    ),
    "glucose": (GLUCAST_GLUCOSE, SENSOR_GLUCOSE, ANY_GLUCOSE),
    "subject": ("subject", r"(subject|patient|participant|person|user|pt)(_?id)?"),
    "basal": (r"basal_u_per_h", r"basal(_rate)?_(u|units)_?(per_)?(h|hr|hour)|basal_rate"),
    "bolus": (r"bolus_u", r"bolus(_insulin|_dose)?(_u|_units)?"),
    "long_acting": (r"long_acting_u", r"long_acting(_insulin)?(_u|_units)?"),
    "carbs": (r"carbs_g", r"(carbs?|carbohydrates?)(_input)?(_g|_grams)?"),
}
NOT_FROM_SENSOR = re.compile("ketone|meter|finger|strip|scan|calib|target|mean|average")
MIN_ROWS_PER_PERSON = 10
SAMPLE_ROWS = 30
DATE_ONLY = r"[^:]*(\d[-/.]\w+[-/.]\d\d+|[A-Za-z]{3}.*\d{4})[^:]*([T ]0?0:00(:00)?)?"
TIME_OF_DAY_ONLY = r"\d{1,2}:\d\d[^-/]*([+-][\d:]+)?"
DATE_AND_TIME = r".*(\d[-/.]\w+[-/.]\d\d|\d{4}).*\d:\d\d.*"


class TimeColumns(NamedTuple):
    """A column of whole times, or else a column of dates and one of times of day."""

    time: str
    time_of_day: str | None = None


def find_header_test(path: Path, options: ReadOptions) -> HeaderTest | None:
    """Return the test that finds a file's header of times and glucose, or None if it has none.

    A time column whose name is unknown is recognised by what its first rows hold.
    """
    has_time_and_glucose = header_with_time_and(["glucose"], options)
    if has_header(path, has_time_and_glucose):
        return has_time_and_glucose

    def has_sensor_glucose(names: list[str]) -> bool:
        return any(re.fullmatch(SENSOR_GLUCOSE, name) for name in names)

    if has_header(path, has_sensor_glucose):
        with suppress(InputError):
            if _time_columns_by_content(preview_table(path, has_sensor_glucose)):
                return has_sensor_glucose
    return None


def has_sensor_column(names: list[str]) -> bool:
    """Return whether one of these columns surely holds a sensor's readings."""
    return any(re.fullmatch(f"{GLUCAST_GLUCOSE}|{SENSOR_GLUCOSE}", name) for name in names)


def header_with_time_and(roles: Sequence[str], options: ReadOptions) -> HeaderTest:
    """Make a test for a header that has a time, and at least one of these roles."""

    def is_header(names: list[str]) -> bool:
        matches = [name for role in roles for name in _candidates(names, role, options)]
        if not matches:
            return False
        # glucast's own name for glucose is proof enough. A missing time then gets a clear error.
        return bool(
            re.fullmatch(GLUCAST_GLUCOSE, matches[0]) or _candidates(names, "time", options)
        )

    return is_header


def columns_by_role(table: Table, options: ReadOptions) -> dict[str, str | None]:
    """Name the column, or None, for each role in `NAME_PATTERNS`, and for `time_of_day`."""
    columns: dict[str, str | None] = {"time_of_day": None}
    for role in NAME_PATTERNS:
        candidates = _candidates(table.header, role, options)
        user_name = getattr(options, f"{role}_column")
        if user_name and candidates != [column_name(user_name)]:
            raise InputError(
                f"{table.path}: has no column {user_name!r}. Correct --read {role}_column"
            )
        if role == "time":
            columns["time"], columns["time_of_day"] = _choose_time_columns(table, candidates)
        else:
            columns[role] = _only_candidate(table, role, candidates)
    # An `id` names the person in some tables, and the row in others.
    if not columns["subject"] and "id" in table:
        names_people = table.text("id").nunique() * MIN_ROWS_PER_PERSON <= len(table)
        columns["subject"] = "id" if names_people else None
    return columns


def _candidates(names: list[str], role: str, options: ReadOptions) -> list[str]:
    """Return the column that the user named for a role, or else those that match it most surely."""
    user_name = getattr(options, f"{role}_column")
    if user_name and column_name(user_name) in names:
        return [column_name(user_name)]
    for pattern in NAME_PATTERNS[role]:
        matches = [
            name
            for name in dict.fromkeys(names)
            if re.fullmatch(pattern, name) and not NOT_FROM_SENSOR.search(name)
        ]
        if matches:
            return matches
    return []


def _only_candidate(table: Table, role: str, candidates: list[str]) -> str | None:
    if len(candidates) > 1:
        raise InputError(
            f"{table.path}: the {role} column could be {' or '.join(candidates)}. "
            f"Add --read {role}_column=NAME"
        )
    return candidates[0] if candidates else None


def _choose_time_columns(table: Table, candidates: list[str]) -> TimeColumns:
    """Choose the time's columns by their content, or else by their names."""
    by_content = _time_columns_by_content(table, candidates[0] if len(candidates) == 1 else None)
    if by_content:
        return by_content
    by_name = _only_candidate(table, "time", candidates)
    if by_name is None:
        raise InputError(
            f"{table.path}: the time column has no name that glucast knows. "
            "Add --read time_column=NAME"
        )
    return TimeColumns(by_name)


def _time_columns_by_content(table: Table, named_time: str | None = None) -> TimeColumns | None:
    """Find the time from the cells: one column of whole times, or a date and a time of day.

    `named_time` is the column whose name says that it is the time. The result is None if that
    column has whole times, and so can be used as it is, or if there is no single choice.
    """
    sample = table.where(np.arange(len(table)) < SAMPLE_ROWS)
    if not len(sample):
        return None
    cells = {name: sample.text(position) for position, name in enumerate(sample.header) if name}

    def columns_matching(pattern: str) -> list[str]:
        return [name for name, text in cells.items() if text.str.fullmatch(pattern).all()]

    dates, times_of_day = columns_matching(DATE_ONLY), columns_matching(TIME_OF_DAY_ONLY)
    whole_times = columns_matching(DATE_AND_TIME)
    if named_time in times_of_day:
        times_of_day = [named_time]
    if len(dates) > 1:
        dates = [name for name in dates if name in ("date", "datum", "day", named_time)]
    if named_time in whole_times and named_time not in dates:
        return None
    if len(dates) == len(times_of_day) == 1:
        return TimeColumns(dates[0], times_of_day[0])
    if len(whole_times) == 1 and named_time is None:
        return TimeColumns(whole_times[0])
    return None

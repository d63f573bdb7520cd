"""Describe the formats that consist only of tables with known columns.

To add one, write a `Format` with a `Layout` for each of its tables, and list it in `DESCRIBED`.
None of these descriptions was built on a real sample.
"""

import re
from pathlib import Path

from glucast.readers.formats.described.boluses import split_diasend_boluses, split_tandem_boluses
from glucast.readers.formats.described.glooko import GLOOKO
from glucast.readers.formats.described.layout import (
    GLUCOSE_UNIT,
    METER_READINGS,
    ColumnPattern,
    Layout,
    RowFilter,
)
from glucast.readers.formats.described.reader import Format
from glucast.readers.parsing.workbooks import workbook_of


def _tandem_batch(path: Path) -> tuple[Path, str]:
    """Group the files in a folder whose names differ only in the kind of data at their end."""
    kinds = "cgm|bg|bolus|basal-doses|hourly-basal-delivery"
    name = re.sub(rf"(?i)-({kinds})(\W+\d+\W*)?$", "", path.stem)
    return path.parent, name


TANDEM = Format(
    "tandem",
    (
        Layout(
            {"time": "eventdatetime", "glucose": "readings.*", "kind": "description"},
            row_filter=RowFilter("egv", METER_READINGS),
        ),
        Layout(
            {"time": "eventdatetime", "meter": f"bg{GLUCOSE_UNIT}", "kind": "description"},
            left_out_as=METER_READINGS,
        ),
        # A dose is commanded every 5 minutes. It is spread over the 5 minutes after its time, so
        # that no insulin is counted before it was given.
        Layout(
            {"time": "eventdatetime", "basal": "commandedbasaldose.*"},
            warnings_by_role={
                "basal": "basal doses, each taken to cover the 5 minutes after its time"
            },
            basal_factor=12,
            max_basal_min=5.5,
        ),
        Layout({"time": "eventdatetime", "basal": "basalrate", "type": "type"}),
        Layout(
            {"time": "completiondatetime", "bolus_u": "insulindelivered"},
            optional_columns={
                "carbs_g": "carbsize",
                "extended_u": "bolexinsulindelivered",
                "extended_start": "bolexstartdatetime",
                "extended_end": "bolexcompletiondatetime",
                "planned_u": "bolexsize",
                "standard_pct": "standardpercent",
                "minutes": "duration(mins?)?",
            },
            split_boluses=split_tandem_boluses,
        ),
        Layout({"time": "eventdatetime", "iob": "iob"}, left_out_as="values of insulin on board"),
        Layout(
            {"time": "eventdate", "serial": "serialnumber"},
            left_out_as="days of hourly basal totals",
        ),
    ),
    batch_of=_tandem_batch,
)

DIASEND_GLUCOSE: dict[str, ColumnPattern] = {
    "time": ("time", 0),
    "glucose": GLUCOSE_UNIT,
    "serial": "seri.*",
}
DIASEND = Format(
    "diasend",
    (
        Layout(DIASEND_GLUCOSE, file_pattern="cgm"),
        Layout(DIASEND_GLUCOSE, file_pattern="name and glucose", left_out_as=METER_READINGS),
        Layout(
            {"time": "time", "basal": "basalamountuh", "bolus_u": "bolusvolumeu"},
            optional_columns={
                "carbs_g": "carbsg",
                "immediate_u": "immediatevolumeu",
                "extended_u": "extendedvolumeu",
                "minutes": "durationmin",
            },
            split_boluses=split_diasend_boluses,
        ),
    ),
    batch_of=lambda path: (workbook_of(path) or path, path.stem),
)

XDRIP = Format(
    "xdrip",
    (
        Layout(
            {"time": "day", "time_of_day": "time", "glucose": "udtcgms"},
            optional_columns={"carbs_g": "chgr", "bolus_u": "bolus"},
            warnings_by_role={"bolus_u": "doses taken as boluses, though some may be long-acting"},
            fixed_unit="mg/dL",
        ),
    ),
    usual_date_order="day-first",
    has_unquoted_remarks=True,
)

JUGGLUCO = Format(
    "juggluco",
    (
        # If the app is set to show both units, its column of mg/dL is headed `both`.
        Layout(
            {"time": "unixtime", "offset_h": "tz", "glucose": f"{GLUCOSE_UNIT}|both"},
            optional_columns={"local_time": "yyyymmddt?hhmmss"},
        ),
    ),
)

SIBIONICS = Format(
    "sibionics",
    (
        Layout(
            {"time": "time", "glucose": f"sensorreading{GLUCOSE_UNIT}"},
            file_pattern="sensor glucose",
        ),
    ),
)

NIGHTSCOUT_TIME: dict[str, ColumnPattern] = {"time": "date", "time_of_day": "time"}
NIGHTSCOUT_TABLES = Format(
    "nightscout",
    (
        Layout(
            NIGHTSCOUT_TIME
            | {"glucose": f"glucose{GLUCOSE_UNIT}", "kind": "type", "trend": "trend", "id": "id"},
            optional_columns={"device": "device"},
            row_filter=RowFilter("sgv", METER_READINGS),
        ),
        Layout(
            NIGHTSCOUT_TIME
            | {"event": "eventtype", "bolus_u": "insulinu", "carbs_g": "carbsg", "id": "id"}
        ),
    ),
)

DESCRIBED = (TANDEM, GLOOKO, DIASEND, XDRIP, JUGGLUCO, SIBIONICS, NIGHTSCOUT_TABLES)

"""Descriptions of the formats that are only tables. None was built on a real sample."""

import re
from pathlib import Path

from glucast.readers.formats.described.boluses import diasend_parts, tandem_parts
from glucast.readers.formats.described.glooko import GLOOKO
from glucast.readers.formats.described.layout import METER, UNIT, Column, Layout
from glucast.readers.formats.described.reader import Format
from glucast.readers.parsing.workbooks import workbook_of


def _tandem_person(path: Path) -> tuple[Path, str]:
    kinds = "cgm|bg|bolus|basal-doses|hourly-basal-delivery"
    name = re.sub(rf"(?i)-({kinds})(\W+\d+\W*)?$", "", path.stem)
    return path.parent, name


TANDEM = Format(
    "tandem",
    (
        Layout(
            {"time": "eventdatetime", "glucose": "readings.*", "kind": "description"},
            only=("egv", METER),
        ),
        Layout(
            {"time": "eventdatetime", "meter": f"bg{UNIT}", "kind": "description"}, left_out=METER
        ),
        # A dose is commanded every 5 minutes. It is taken to cover the next, so as not to be early.
        Layout(
            {"time": "eventdatetime", "basal": "commandedbasaldose.*"},
            doubts={"basal": "basal doses, each taken to cover the 5 minutes after its time"},
            basal_scale=12,
            basal_min=5.5,
        ),
        Layout({"time": "eventdatetime", "basal": "basalrate", "type": "type"}),
        Layout(
            {"time": "completiondatetime", "bolus_u": "insulindelivered"},
            {
                "carbs_g": "carbsize",
                "extended_u": "bolexinsulindelivered",
                "extended_start": "bolexstartdatetime",
                "extended_end": "bolexcompletiondatetime",
                "planned_u": "bolexsize",
                "standard_pct": "standardpercent",
                "minutes": "duration(mins?)?",
            },
            bolus_parts=tandem_parts,
        ),
        Layout({"time": "eventdatetime", "iob": "iob"}, left_out="values of insulin on board"),
        Layout(
            {"time": "eventdate", "serial": "serialnumber"}, left_out="days of hourly basal totals"
        ),
    ),
    _tandem_person,
)

DIASEND_GLUCOSE: dict[str, Column] = {"time": ("time", 0), "glucose": UNIT, "serial": "seri.*"}
DIASEND = Format(
    "diasend",
    (
        Layout(DIASEND_GLUCOSE, file="cgm"),
        Layout(DIASEND_GLUCOSE, file="name and glucose", left_out=METER),
        Layout(
            {"time": "time", "basal": "basalamountuh", "bolus_u": "bolusvolumeu"},
            {
                "carbs_g": "carbsg",
                "immediate_u": "immediatevolumeu",
                "extended_u": "extendedvolumeu",
                "minutes": "durationmin",
            },
            bolus_parts=diasend_parts,
        ),
    ),
    lambda path: (workbook_of(path) or path, path.stem),
)

XDRIP = Format(
    "xdrip",
    (
        Layout(
            {"time": "day", "clock": "time", "glucose": "udtcgms"},
            {"carbs_g": "chgr", "bolus_u": "bolus"},
            doubts={"bolus_u": "doses taken as boluses, though some may be long-acting"},
            unit="mg/dL",
        ),
    ),
    date_order="day-first",
    loose_last_cell=True,
)

JUGGLUCO = Format(
    "juggluco",
    (
        # An app that is set to show both units heads its mg/dL with that word.
        Layout(
            {"time": "unixtime", "offset_h": "tz", "glucose": f"{UNIT}|both"},
            {"local_time": "yyyymmddt?hhmmss"},
        ),
    ),
)

SIBIONICS = Format(
    "sibionics",
    (Layout({"time": "time", "glucose": f"sensorreading{UNIT}"}, file="sensor glucose"),),
)

NIGHTSCOUT_TIME: dict[str, Column] = {"time": "date", "clock": "time"}
NIGHTSCOUT_TABLES = Format(
    "nightscout",
    (
        Layout(
            NIGHTSCOUT_TIME
            | {"glucose": f"glucose{UNIT}", "kind": "type", "trend": "trend", "id": "id"},
            {"device": "device"},
            only=("sgv", METER),
        ),
        Layout(
            NIGHTSCOUT_TIME
            | {"event": "eventtype", "bolus_u": "insulinu", "carbs_g": "carbsg", "id": "id"}
        ),
    ),
)

DESCRIBED = (TANDEM, GLOOKO, DIASEND, XDRIP, JUGGLUCO, SIBIONICS, NIGHTSCOUT_TABLES)

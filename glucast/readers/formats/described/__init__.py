"""Descriptions of the formats that are only tables. None was built on a real sample."""

import re
from pathlib import Path

from glucast.readers.formats.described.layout import Column, Layout
from glucast.readers.formats.described.reader import Format
from glucast.readers.parsing.insulins import FAST_ACTING, LONG_ACTING
from glucast.readers.parsing.workbooks import workbook_of

UNIT = "(mgdl|mmoll?)"
METER, TOTALS = "meter readings", "daily totals, which are not doses"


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
            {"carbs_g": "carbsize", "bolex": "bolexinsulindelivered"},
            doubts={"bolex": "extended parts, not added since the dose may include them"},
        ),
        Layout({"time": "eventdatetime", "iob": "iob"}, left_out="values of insulin on board"),
        Layout(
            {"time": "eventdate", "serial": "serialnumber"}, left_out="days of hourly basal totals"
        ),
    ),
    _tandem_person,
)


def _glooko_person(path: Path) -> tuple[Path, str]:
    inside = path.parent.name.lower() in ("insulin data", "manual data")
    return path.parent.parent if inside else path.parent, ""


GLOOKO_TIME: dict[str, Column] = {"time": ("timestamp", 0)}
COPY = r"_data_\d+.*"
GLOOKO = Format(
    "glooko",
    (
        Layout(GLOOKO_TIME | {"glucose": ("cgmglucosevalue.*", 1)}, file=f"cgm{COPY}"),
        Layout(
            GLOOKO_TIME | {"bolus_u": ("insulindelivered.*", 5)},
            {"carbs_g": ("carbsinput.*", 3), "split": ("extendeddelivery.*", 7)},
            file=f"bolus{COPY}",
            doubts={"split": "split boluses, taken as given at once since their length is unknown"},
        ),
        Layout(
            GLOOKO_TIME | {"basal": ("rate", 4), "minutes": ("duration.*", 2)}, file=f"basal{COPY}"
        ),
        Layout(GLOOKO_TIME | {"carbs_g": ("carbsg", 1)}, file=f"cgm_carbs{COPY}"),
        Layout(GLOOKO_TIME | {"carbs_g": ("carbsg", 2)}, file=f"food{COPY}"),
        Layout(
            GLOOKO_TIME | {"insulin": ("value", 2)},
            {"name": ("name", 1), "kind": ("insulintype", 3)},
            file=f"manual_insulin{COPY}",
            insulin_kinds={"long_acting_u": LONG_ACTING, "bolus_u": FAST_ACTING},
        ),
        Layout(GLOOKO_TIME, file=f"bg{COPY}", left_out=METER),
        Layout(GLOOKO_TIME, file=f"insulin{COPY}", left_out=TOTALS),
    ),
    _glooko_person,
)

DIASEND_GLUCOSE: dict[str, Column] = {"time": ("time", 0), "glucose": UNIT, "serial": "seri.*"}
DIASEND = Format(
    "diasend",
    (
        Layout(DIASEND_GLUCOSE, file="cgm"),
        Layout(DIASEND_GLUCOSE, file="name and glucose", left_out=METER),
        Layout(
            {"time": "time", "basal": "basalamountuh", "bolus_u": "bolusvolumeu"},
            {"carbs_g": "carbsg", "extended_u": "extendedvolumeu", "minutes": "durationmin"},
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

JUGGLUCO = Format("juggluco", (Layout({"time": "unixtime", "offset_h": "tz", "glucose": UNIT}),))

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
            only=("sgv", METER),
        ),
        Layout(
            NIGHTSCOUT_TIME
            | {"event": "eventtype", "bolus_u": "insulinu", "carbs_g": "carbsg", "id": "id"}
        ),
    ),
)

DESCRIBED = (TANDEM, GLOOKO, DIASEND, XDRIP, JUGGLUCO, SIBIONICS, NIGHTSCOUT_TABLES)

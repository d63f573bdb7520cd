"""Glooko's export: a file for each kind of data, each under a title with the person's name.

Its headers are translated, and keep their places. Its files' names stay English, but people
rename them.
"""

import re
from collections import defaultdict
from pathlib import Path

from glucast.readers.formats.described.layout import METER, TOTALS, UNIT, Column, Layout
from glucast.readers.formats.described.reader import Format
from glucast.readers.parsing.delimited import openings
from glucast.readers.parsing.insulins import FAST_ACTING, LONG_ACTING

TIME: dict[str, Column] = {"time": ("timestamp", 0)}
COPY = r"_data_\d+.*"
USUAL_NAME = re.compile(rf"(cgm_carbs|cgm|bg|bolus|basal|(manual_)?insulin|food){COPY}", re.I)
TITLE = re.compile(r"[^:,]+:(?P<name>.*),[^:,]+:\s*\d[\d./-]{5,9} ?[-\N{EN DASH}] ?\d[\d./-]{5,9}")
ANY, GLUCOSE, GRAMS = "[^,]+", f"[^,]+{UNIT}", r"[^,]+_(g|\N{CYRILLIC SMALL LETTER GHE})"


def _name_in_title(path: Path) -> str | None:
    """Only to tell files apart: it is never kept."""
    for _, rows in openings(path):
        for _, cells in rows[:3]:
            if title := TITLE.fullmatch(",".join(filter(None, map(str.strip, cells)))[:300]):
                return title["name"]
    return None


def _folder(path: Path) -> tuple[Path, str]:
    inside = path.parent.name.lower() in ("insulin data", "manual data")
    return path.parent.parent if inside else path.parent, ""


def _people(paths: list[Path], with_readings: set[Path]) -> dict[str, list[Path]]:
    """Renamed files in one folder may be several people's, so only some belong together.

    Those do whose names start alike, as ann_cgm_data_1 and ann_bolus_data_1. Any other file of
    doses goes to the readings that its title allows, if only one person's do.
    """
    groups = defaultdict(list)
    for path in paths:
        groups[USUAL_NAME.sub("", path.stem).strip("_-. ")].append(path)
    people = {label: [*files] for label, files in groups.items() if with_readings & set(files)}
    names = {label: _name_in_title(files[0]) for label, files in groups.items()}
    labels = list(people)
    for label in sorted(groups.keys() - labels):
        owners = [
            other
            for other in labels
            if names[other] == names[label] or None in (names[other], names[label])
        ]
        people.setdefault(owners[0] if len(owners) == 1 else label, []).extend(groups[label])
    return people


GLOOKO = Format(
    "glooko",
    (
        Layout(
            TIME | {"glucose": ("cgmglucosevalue.*", 1)},
            file=f"cgm{COPY}",
            header=f"(timestamp,)?cgmglucosevalue{UNIT}(,serialnumber)?",
            shape=f"{ANY},{GLUCOSE}(,{ANY})?",
        ),
        Layout(
            TIME | {"bolus_u": ("insulindelivered.*", 5)},
            {"carbs_g": ("carbsinput.*", 3), "split": ("extendeddelivery.*", 7)},
            file=f"bolus{COPY}",
            header="timestamp,insulintype,bloodglucoseinput.*",
            shape=f"{ANY},{ANY},{GLUCOSE}(,{ANY}){{5,6}}",
            doubts={"split": "split boluses, taken as given at once since their length is unknown"},
        ),
        Layout(
            TIME | {"basal": ("rate", 4), "minutes": ("duration.*", 2)},
            file=f"basal{COPY}",
            header="timestamp,insulintype,durationminutes,.*",
            shape=f"{ANY},{ANY},[^,]+_(min|мин)[^,]*(,{ANY}){{4}}",
        ),
        Layout(TIME | {"carbs_g": ("carbsg", 1)}, file=f"cgm_carbs{COPY}", shape=f"{ANY},{GRAMS}"),
        Layout(
            TIME | {"carbs_g": ("carbsg", 2)},
            file=f"food{COPY}",
            header="timestamp,name,carbsg,.*,numberofservings",
            shape=f"{ANY},{ANY},{GRAMS}(,{ANY}){{5}}",
        ),
        # In a translation its shape is that of other medicines' files, so its name is needed.
        Layout(
            TIME | {"insulin": ("value", 2)},
            {"name": ("name", 1), "kind": ("insulintype", 3)},
            file=f"manual_insulin{COPY}",
            header="timestamp,name,value,insulintype",
            insulin_kinds={"long_acting_u": LONG_ACTING, "bolus_u": FAST_ACTING},
        ),
        Layout(
            TIME,
            {"meter": ("glucosevalue.*", 1)},
            file=f"bg{COPY}",
            header=f"timestamp,glucosevalue{UNIT},manualreading(,serialnumber)?",
            shape=f"{ANY},{GLUCOSE},{ANY},{ANY}",
            left_out=METER,
        ),
        Layout(TIME, file=f"insulin{COPY}", header="timestamp,totalbolusu,.*", left_out=TOTALS),
    ),
    _folder,
    has_title=lambda path: _name_in_title(path) is not None,
    people=_people,
)

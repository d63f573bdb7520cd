"""Describe Glooko's export, which has a file for each kind of data.

Each file starts with a title that has the person's name. Headers are translated, but the columns
keep their positions. The files' names stay English, but people rename them.
"""

import re
from collections import defaultdict
from pathlib import Path

from glucast.readers.formats.described.layout import (
    GLUCOSE_UNIT,
    METER_READINGS,
    ColumnPattern,
    Layout,
)
from glucast.readers.formats.described.reader import Format
from glucast.readers.parsing.delimited import first_rows_by_delimiter
from glucast.readers.parsing.insulins import FAST_ACTING, LONG_ACTING

TIME: dict[str, ColumnPattern] = {"time": ("timestamp", 0)}
FILE_SUFFIX = r"_data_\d+.*"
USUAL_FILE_NAME = re.compile(
    rf"(cgm_carbs|cgm|bg|bolus|basal|(manual_)?insulin|food){FILE_SUFFIX}", re.I
)
TITLE = re.compile(r"[^:,]+:(?P<name>.*),[^:,]+:\s*\d[\d./-]{5,9} ?[-\N{EN DASH}] ?\d[\d./-]{5,9}")
# These match a column's name in any language: any name, or one that ends in a unit.
ANY = "[^,]+"
GLUCOSE = f"{ANY}{GLUCOSE_UNIT}"
GRAMS = ANY + r"_(g|\N{CYRILLIC SMALL LETTER GHE})"


def _name_in_title(path: Path) -> str | None:
    """Return the person's name in a file's title. It only tells files apart, and is never kept."""
    for _, rows in first_rows_by_delimiter(path):
        for _, cells in rows[:3]:
            text = ",".join(cell.strip() for cell in cells if cell.strip())
            if title := TITLE.fullmatch(text[:300]):
                return title["name"]
    return None


def _export_folder(path: Path) -> tuple[Path, str]:
    """Return a file's batch: the export's top folder, and an empty name for the person."""
    is_in_subfolder = path.parent.name.lower() in ("insulin data", "manual data")
    folder = path.parent.parent if is_in_subfolder else path.parent
    return folder, ""


def _split_by_person(paths: list[Path], files_with_readings: set[Path]) -> dict[str, list[Path]]:
    """Split a folder's files by person, since renamed files may be several people's.

    Files belong together if their names have the same prefix, as ann_cgm_data_1 and
    ann_bolus_data_1 do. Any other file of doses joins the readings that have the same name in
    their title, if only one person's do.
    """
    files_by_prefix = defaultdict(list)
    for path in paths:
        files_by_prefix[USUAL_FILE_NAME.sub("", path.stem).strip("_-. ")].append(path)
    names = {prefix: _name_in_title(files[0]) for prefix, files in files_by_prefix.items()}
    people = {
        prefix: list(files)
        for prefix, files in files_by_prefix.items()
        if files_with_readings.intersection(files)
    }
    prefixes_with_readings = list(people)
    for prefix in sorted(files_by_prefix.keys() - prefixes_with_readings):
        possible_owners = [
            other
            for other in prefixes_with_readings
            if names[other] == names[prefix] or None in (names[other], names[prefix])
        ]
        owner = possible_owners[0] if len(possible_owners) == 1 else prefix
        people.setdefault(owner, []).extend(files_by_prefix[prefix])
    return people


GLOOKO = Format(
    "glooko",
    (
        Layout(
            TIME | {"glucose": ("cgmglucosevalue.*", 1)},
            file_pattern=f"cgm{FILE_SUFFIX}",
            header_pattern=f"(timestamp,)?cgmglucosevalue{GLUCOSE_UNIT}(,serialnumber)?",
            translated_header_pattern=f"{ANY},{GLUCOSE}(,{ANY})?",
        ),
        Layout(
            TIME | {"bolus_u": ("insulindelivered.*", 5)},
            optional_columns={"carbs_g": ("carbsinput.*", 3), "split": ("extendeddelivery.*", 7)},
            file_pattern=f"bolus{FILE_SUFFIX}",
            header_pattern="timestamp,insulintype,bloodglucoseinput.*",
            translated_header_pattern=f"{ANY},{ANY},{GLUCOSE}(,{ANY}){{5,6}}",
            warnings_by_role={
                "split": "split boluses, taken as given at once since their length is unknown"
            },
        ),
        Layout(
            TIME | {"basal": ("rate", 4), "minutes": ("duration.*", 2)},
            file_pattern=f"basal{FILE_SUFFIX}",
            header_pattern="timestamp,insulintype,durationminutes,.*",
            translated_header_pattern=f"{ANY},{ANY},[^,]+_(min|мин)[^,]*(,{ANY}){{4}}",
        ),
        Layout(
            TIME | {"carbs_g": ("carbsg", 1)},
            file_pattern=f"cgm_carbs{FILE_SUFFIX}",
            translated_header_pattern=f"{ANY},{GRAMS}",
        ),
        Layout(
            TIME | {"carbs_g": ("carbsg", 2)},
            file_pattern=f"food{FILE_SUFFIX}",
            header_pattern="timestamp,name,carbsg,.*,numberofservings",
            translated_header_pattern=f"{ANY},{ANY},{GRAMS}(,{ANY}){{5}}",
        ),
        # Translated, this header looks like that of other medicines, so the file's name is needed.
        Layout(
            TIME | {"insulin": ("value", 2)},
            optional_columns={"name": ("name", 1), "kind": ("insulintype", 3)},
            file_pattern=f"manual_insulin{FILE_SUFFIX}",
            header_pattern="timestamp,name,value,insulintype",
            insulin_kinds={"long_acting_u": LONG_ACTING, "bolus_u": FAST_ACTING},
        ),
        Layout(
            TIME,
            optional_columns={"meter": ("glucosevalue.*", 1)},
            file_pattern=f"bg{FILE_SUFFIX}",
            header_pattern=f"timestamp,glucosevalue{GLUCOSE_UNIT},manualreading(,serialnumber)?",
            translated_header_pattern=f"{ANY},{GLUCOSE},{ANY},{ANY}",
            left_out_as=METER_READINGS,
        ),
        Layout(
            TIME,
            file_pattern=f"insulin{FILE_SUFFIX}",
            header_pattern="timestamp,totalbolusu,.*",
            left_out_as="daily totals, which are not doses",
        ),
    ),
    batch_of=_export_folder,
    has_title=lambda path: _name_in_title(path) is not None,
    split_by_person=_split_by_person,
)

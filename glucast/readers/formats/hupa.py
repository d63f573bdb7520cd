"""Read the HUPA-UCM study (Hidalgo et al., 2024), which has a CSV file for each person.

The sensor read every 15 minutes. The study resampled that to 5, with straight lines between the
readings and across the gaps. Such values hold the future, so only the lines' corners are kept.
What the other columns mean depends on the person, whose number is in the file's name.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.log import Log, count_warnings
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "hupa-ucm"
ROW_INTERVAL = pd.Timedelta(minutes=5)
ROWS_PER_HOUR = 12
SENSOR_INTERVAL_MIN = 15
STRAIGHT_TOLERANCE_MGDL = 1e-3
MAX_STRAIGHT_SHARE = 0.5
GRAMS_PER_SERVING = 10
THERAPY_COLUMNS = {"basal_rate", "bolus_volume_delivered", "carb_input"}

PEOPLE_WITH_PUMPS = (1, 2, 3, 4, 5, 6, 7, 16, 22, 25)
PEOPLE_WITH_CARBS_IN_GRAMS = (2, 4, 11, 22)  # The others' are in servings.
PEOPLE_WITH_FLAGS_FOR_AMOUNTS = (19, 20, 21)
PEOPLE_WITH_DAY_AND_MONTH_SWAPPED = (26,)


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file has HUPA-UCM's header."""
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read each file as one person."""
    return [_read_person(path, options) for path in paths]


def resembles(names: list[str]) -> bool:
    """Return whether a header is HUPA-UCM's, perhaps less a column.

    Such a file must not be read as a plain table, since its straight lines hold the future.
    """
    return {"time", "glucose"} <= set(names) and len(THERAPY_COLUMNS & set(names)) > 1


def _is_header(names: list[str]) -> bool:
    return {"time", "glucose", *THERAPY_COLUMNS} <= set(names)


def _person_number(path: Path) -> int | None:
    match = re.search(r"HUPA(\d+)", path.stem, re.IGNORECASE)
    return int(match[1]) if match else None


def _read_person(path: Path, options: ReadOptions) -> Log:
    table, person = read_table(path, _is_header), _person_number(path)
    is_negative = table.text("bolus_volume_delivered").str.startswith("-")
    readings, unit = read_glucose(table, "glucose", options.unit)
    grams_per_entry = 1 if person in PEOPLE_WITH_CARBS_IN_GRAMS else GRAMS_PER_SERVING
    rows = pd.DataFrame(
        {
            "glucose": readings["glucose"],
            "basal_u_per_h": table.amounts("basal_rate") * ROWS_PER_HOUR,
            "bolus_u": table.amounts("bolus_volume_delivered", skip=is_negative),
            "carbs_g": table.amounts("carb_input") * grams_per_entry,
        }
    ).set_axis(pd.DatetimeIndex(parse_times(table, "time", options.date_order).times))
    rows = rows[~rows.index.duplicated()].sort_index()
    rows["glucose"] = _only_corners(rows["glucose"])
    faults = {"interpolated glucose values, left out": rows["glucose"].isna().sum()}
    if person in PEOPLE_WITH_DAY_AND_MONTH_SWAPPED:
        # Swapping them back breaks the trace at most midnights, so those dates stay in doubt.
        is_in_doubt = pd.Series(rows.index.day <= 12, rows.index)
        rows = rows.mask(is_in_doubt, axis=0)
        faults["rows whose day and month may be swapped, left out"] = is_in_doubt.sum()
    faults["negative boluses, left out"] = is_negative.sum()

    basal_u_per_h = rows["basal_u_per_h"]
    bolus_u, carbs_g = _entries(rows["bolus_u"]), _entries(rows["carbs_g"])
    if person in PEOPLE_WITH_FLAGS_FOR_AMOUNTS:
        flag_count = len(bolus_u) + len(carbs_g)
        faults["doses and meals that are flags with no amount, left out"] = flag_count
        bolus_u, carbs_g = bolus_u.iloc[:0], carbs_g.iloc[:0]
    if person not in PEOPLE_WITH_PUMPS:
        rate_count = (basal_u_per_h > 0).sum()
        faults["basal rows that may be an injection spread over a day, left out"] = rate_count
        basal_u_per_h = basal_u_per_h.iloc[:0]
    if person is None:
        faults["meals left out, as only a name like HUPA0001P gives their unit"] = len(carbs_g)
        carbs_g = carbs_g.iloc[:0]
    return Log(
        path.stem,
        path,
        NAME,
        readings_mgdl=rows["glucose"].dropna(),
        basal_u_per_h=basal_u_per_h,
        bolus_u=bolus_u,
        carbs_g=carbs_g,
        unit=unit,
        warnings=count_warnings(faults),
    )


def _entries(amounts: pd.Series) -> pd.Series:
    """Return the doses or meals. A row covers the next 5 minutes, so each is dated at their end."""
    return amounts[amounts > 0].shift(freq=ROW_INTERVAL)


def _only_corners(glucose_mgdl: pd.Series) -> pd.Series:
    """Keep the values at those quarter hours where the trace bends, and make the others NaN.

    If it bends at few of them, no sensor made the trace, and nothing is kept.
    """
    quarter_hours = glucose_mgdl[glucose_mgdl.index.minute % SENSOR_INTERVAL_MIN == 0]
    is_straight = np.abs(quarter_hours.diff().diff().shift(-1)) < STRAIGHT_TOLERANCE_MGDL
    if is_straight.mean() >= MAX_STRAIGHT_SHARE:
        return pd.Series(np.nan, glucose_mgdl.index)
    return quarter_hours[~is_straight].reindex(glucose_mgdl.index)

"""HUPA-UCM (Hidalgo et al., 2024): a CSV file for each person, resampled to 5 minutes.

The sensor read every 15 minutes, and the study drew straight lines between its readings and across
its gaps. Such values hold the future, so only the corners are kept. What the other columns mean
depends on the person, whose number is in the file's name.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.read_options import ReadOptions
from glucast.readers.log import Log, counted
from glucast.readers.parsing.glucose import read_glucose
from glucast.readers.parsing.table import has_header, read_table
from glucast.readers.parsing.times import parse_times

NAME = "hupa-ucm"
ROW, SENSOR_MIN = pd.Timedelta(minutes=5), 15
STRAIGHT_MGDL, LEAST_REAL_SHARE = 1e-3, 0.5
WITH_PUMPS = (1, 2, 3, 4, 5, 6, 7, 16, 22, 25)
CARBS_IN_GRAMS, SERVING_G = (2, 4, 11, 22), 10
FLAGS_FOR_AMOUNTS = (19, 20, 21)
DAY_FOR_MONTH = (26,)
THERAPY_COLUMNS = {"basal_rate", "bolus_volume_delivered", "carb_input"}


def recognises(path: Path, options: ReadOptions) -> bool:
    return has_header(path, _is_header)


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    return [_read(path, options) for path in paths]


def resembles(names: list[str]) -> bool:
    """With a column lost. As a plain table, its straight lines would leak."""
    return {"time", "glucose"} <= set(names) and len(THERAPY_COLUMNS & set(names)) > 1


def _is_header(names: list[str]) -> bool:
    return {"time", "glucose", *THERAPY_COLUMNS} <= set(names)


def _read(path: Path, options: ReadOptions) -> Log:
    table = read_table(path, _is_header)
    number = int(found[1]) if (found := re.search(r"HUPA(\d+)", path.stem, re.I)) else None
    negative = table.text("bolus_volume_delivered").str.startswith("-")
    readings, unit = read_glucose(table, "glucose", options.unit)
    rows = pd.DataFrame(
        {
            "glucose": readings["glucose"],
            "basal": table.amounts("basal_rate") * (pd.Timedelta(hours=1) / ROW),
            "bolus": table.amounts("bolus_volume_delivered", skip=negative),
            "carbs": table.amounts("carb_input") * (1 if number in CARBS_IN_GRAMS else SERVING_G),
        }
    ).set_axis(pd.DatetimeIndex(parse_times(table, "time", options.date_order)[0]))
    rows = rows[~rows.index.duplicated()].sort_index()
    rows["glucose"] = _corners(rows["glucose"])
    interpolated = rows["glucose"].isna().sum()
    # Swapping day and month back breaks the trace at most midnights, so the dates stay in doubt.
    doubtful = (rows.index.day <= 12) & (number in DAY_FOR_MONTH)
    rows = rows.mask(pd.Series(doubtful, rows.index), axis=0)

    # A dose or meal lies somewhere in the 5 minutes after its row's time.
    bolus, carbs = (rows.loc[rows[name] > 0, name].shift(freq=ROW) for name in ("bolus", "carbs"))
    flags, unknown = number in FLAGS_FOR_AMOUNTS, number is None
    faults = {
        "interpolated glucose values, left out": interpolated,
        "rows whose day and month may be swapped, left out": doubtful.sum(),
        "negative boluses, left out": negative.sum(),
        "doses and meals that are flags with no amount, left out": flags * len([*bolus, *carbs]),
        "basal rows that may be an injection spread over a day, left out": (rows["basal"] > 0).sum()
        * (number not in WITH_PUMPS),
        "meals left out, as only a name like HUPA0001P gives their unit": unknown * len(carbs),
    }
    return Log(
        path.stem,
        path,
        NAME,
        readings_mgdl=rows["glucose"].dropna(),
        basal_u_per_h=rows["basal"] if number in WITH_PUMPS else rows["basal"].iloc[:0],
        bolus_u=bolus.iloc[:0] if flags else bolus,
        carbs_g=carbs.iloc[:0] if flags or unknown else carbs,
        unit=unit,
        warnings=counted(faults),
    )


def _corners(glucose: pd.Series) -> pd.Series:
    """The quarter hours that lie on no longer line. If few do, no sensor made the trace."""
    quarters = glucose[glucose.index.minute % SENSOR_MIN == 0]
    straight = np.abs(quarters.diff().diff().shift(-1)) < STRAIGHT_MGDL
    real = ~straight & (straight.mean() < 1 - LEAST_REAL_SHARE)
    return quarters[real].reindex(glucose.index)

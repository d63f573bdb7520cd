"""Reading the fields that records of several Nightscout collections have in common."""

import re
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glucast.readers.log import no_events
from glucast.readers.parsing.json_records import Record
from glucast.readers.parsing.unit_names import with_latin_units
from glucast.units import Unit

CLOSED_LOOP_APPS = re.compile("loop|trio|aps")
ANDROIDAPS = re.compile("androidaps|aaps")

LoopApp = Literal["AndroidAPS", "other"]


def nested_object(record: Record, *keys: str) -> Record:
    """Return the object at a path of keys, or an empty one if there is none."""
    for key in keys:
        record = record[key] if isinstance(record.get(key), dict) else {}
    return record


def uploader_of(record: Record) -> str:
    """Return the name of the device or app that uploaded a record, which may be empty."""
    return str(record.get("device") or record.get("enteredBy") or "")


def loop_app_of(record: Record) -> LoopApp | None:
    """Return the kind of closed-loop app that uploaded a record, or None if no such app did."""
    name = str(record.get("enteredBy") or record.get("app") or record.get("device")).lower()
    if not CLOSED_LOOP_APPS.search(name):
        return None
    return "AndroidAPS" if ANDROIDAPS.search(name) else "other"


def unit_named(name: object) -> Unit | None:
    """Recognise a glucose unit, which Loop writes in the phone's language."""
    latin_name = with_latin_units(str(name)).lower()
    if "mmol" in latin_name:
        return "mmol/L"
    return "mg/dL" if "mg" in latin_name else None


def time_series(times_s: ArrayLike, values: ArrayLike) -> pd.Series:
    """Index values by their times, rounded up so that nothing is known before it happened."""
    times = np.ceil(times_s).astype(np.int64).astype("datetime64[s]")
    if not len(times):
        return no_events()
    return pd.Series(np.asarray(values, float), pd.DatetimeIndex(times))

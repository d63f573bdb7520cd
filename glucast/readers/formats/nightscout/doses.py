"""The insulin in Nightscout's treatments: boluses, extended boluses and long-acting doses."""

import re
from collections import Counter
from typing import Literal, NamedTuple

import pandas as pd

from glucast.readers.formats.nightscout.fields import nested_object, time_series
from glucast.readers.formats.nightscout.treatments import (
    COMBO_BOLUS,
    DUPLICATES,
    KNOWN_EVENTS,
    TEMP_BASAL,
    Amount,
    are_duplicates,
    delivery_min,
    event_of,
    is_long_acting_word,
    is_priming,
    quoted_event,
    words_of,
)
from glucast.readers.log import HOUR_S, ExtendedBolus
from glucast.readers.parsing.insulins import FAST_ACTING, LONG_ACTING
from glucast.readers.parsing.json_records import Record, as_number, as_records, as_time, nested_json

SHORTEST_EXTENDED_MIN = 30  # Loop's own limit. A pump takes some minutes over any large bolus.
LONGEST_TANDEM_EXTENSION_S = 8 * HOUR_S + 600  # The pump's own limit, and a margin.
JUGGLUCO_KINDS = ("Rapid-Acting", "Long-Acting")
FILLER_WORDS = {"acting", "insulin", "injection", "dose", "u", "iu", "ie", "unit", "units"}
UNPAIRED_TANDEM_DOSES = (
    f"'{COMBO_BOLUS}' doses that tconnectsync calls extended but gives no duration, taken as given "
    "at once, and perhaps only in part"
)

TandemPart = Literal["first", "second"]


class Extension(NamedTuple):
    """The part of a bolus that is delivered evenly over a period."""

    start_s: float
    end_s: float
    dose_u: float


class Dose(NamedTuple):
    """The insulin of one treatment. A part that it does not have is 0 or None."""

    time_s: float
    has_sync_id: bool
    tandem_part: TandemPart | None
    """Which part of an extended bolus this may be, if tconnectsync marked it as one."""
    warnings: tuple[str, ...]
    immediate_u: float = 0
    extension: Extension | None = None
    long_acting_u: float = 0
    cancels_extension: bool = False


class Insulin(NamedTuple):
    """All of a person's doses, as a `Log` holds them."""

    bolus_u: pd.Series
    long_acting_u: pd.Series
    extended_boluses: tuple[ExtendedBolus, ...]


def parse_dose(time_s: float, record: Record) -> Dose | None:
    """Read a treatment's insulin. Return None if it has no bearing on any dose."""
    has_sync_id, tandem_part = bool(record.get("syncIdentifier")), _tandem_part(record)
    if is_priming(record):
        warning = "doses that primed a pump or a pen, left out"
        return Dose(time_s, has_sync_id, tandem_part, warnings=(warning,))
    warnings: list[str] = []
    rapid_u, long_acting_u = _rapid_and_long_acting_u(record, warnings)
    immediate_u, extension = _split_by_timing(time_s, record, rapid_u, warnings)
    cancels_extension = _cancels_extension(record)
    if not any([immediate_u, extension, long_acting_u, cancels_extension, tandem_part, warnings]):
        return None
    return Dose(
        time_s,
        has_sync_id,
        tandem_part,
        tuple(warnings),
        immediate_u,
        extension,
        long_acting_u,
        cancels_extension,
    )


def read_doses(doses: list[Dose], faults: Counter[str]) -> Insulin:
    """Put doses together, without duplicates. They must be in time order."""
    boluses, long_acting = [], []
    extensions: list[Extension] = []
    for dose in _with_tandem_extensions(doses, faults):
        for warning in dose.warnings:
            faults[warning] += 1
        if dose.immediate_u > 0:
            boluses.append(Amount(dose.time_s, dose.immediate_u, dose.has_sync_id))
        if dose.long_acting_u > 0:
            long_acting.append(Amount(dose.time_s, dose.long_acting_u, dose.has_sync_id))
        if extensions and dose.extension == extensions[-1]:
            faults[DUPLICATES] += 1
        elif dose.extension:
            extensions.append(dose.extension)
        elif extensions and dose.cancels_extension:
            extensions[-1] = _cut_short(extensions[-1], dose.time_s)
    extended_boluses = tuple(
        ExtendedBolus(as_time(start_s), as_time(end_s), dose_u)
        for start_s, end_s, dose_u in extensions
    )
    return Insulin(_as_series(boluses, faults), _as_series(long_acting, faults), extended_boluses)


def _as_series(amounts: list[Amount], faults: Counter[str]) -> pd.Series:
    duplicates = are_duplicates(amounts, faults)
    distinct = [
        dose for dose, is_duplicate in zip(amounts, duplicates, strict=True) if not is_duplicate
    ]
    return time_series([dose.time_s for dose in distinct], [dose.size for dose in distinct])


def _rapid_and_long_acting_u(record: Record, warnings: list[str]) -> tuple[float, float]:
    """Split a dose by kind of insulin. xDrip names each injection, and `insulin` is their sum."""
    injected_u = long_acting_u = 0.0
    names_an_insulin = False
    for injection in as_records(nested_json(record.get("insulinInjections"))):
        name, units = str(injection.get("insulin")).lower(), as_number(injection.get("units"))
        if units > 0:
            injected_u += units
            names_an_insulin |= name != "unknown"
            if re.search(LONG_ACTING, name):
                long_acting_u += units
            elif not re.search(f"{FAST_ACTING}|unknown", name):
                warnings.append(
                    "injections of an insulin that glucast does not know, taken as boluses"
                )
    stated_u = as_number(record.get("insulin"))
    total_u = stated_u if stated_u > 0 else injected_u
    if total_u > 0 and not names_an_insulin and _is_long_acting(record, warnings):
        return 0, total_u
    return round(total_u - long_acting_u, 6), long_acting_u


def _is_long_acting(record: Record, warnings: list[str]) -> bool:
    """Tell whether a dose is marked as long-acting.

    A typed note counts only if it is just the insulin's name, since a note such as `forgot Lantus`
    may explain a correction bolus.
    """
    if record.get("notes") in JUGGLUCO_KINDS:  # This outranks the person's label in `insulinType`.
        return record["notes"] == "Long-Acting"
    type_words = words_of(record.get("insulinType"))
    if record.get("isBasalInsulin") is True or any(map(is_long_acting_word, type_words)):
        return True
    for key in ("notes", "eventType"):
        words = words_of(record.get(key)) - FILLER_WORDS
        if words and all(map(is_long_acting_word, words)):
            warnings.append(f"{quoted_event(record)} doses taken as long-acting, by what was typed")
            return True
    if any(map(is_long_acting_word, words_of(record.get("notes")))):
        warnings.append(f"{quoted_event(record)} doses that may be long-acting, taken as boluses")
    elif event_of(record) not in KNOWN_EVENTS:
        warnings.append(f"{quoted_event(record)} doses, of a kind not understood, taken as boluses")
    return False


def _split_by_timing(
    time_s: float, record: Record, rapid_u: float, warnings: list[str]
) -> tuple[float, Extension | None]:
    """Split rapid insulin into the units that were given at once, and the rest."""
    minutes, event = delivery_min(record), record.get("eventType")
    square = nested_object(record, "square")
    if as_number(square.get("amount")) > 0:
        # OpenAPS sums both parts in `insulin`, and `duration` may be that of either.
        minutes, extended_u = delivery_min(square), as_number(square["amount"])
        immediate_u = round(rapid_u - extended_u, 6)
    elif event == COMBO_BOLUS:
        immediate_u, extended_u = _combo_parts_u(record, rapid_u, minutes)
    elif record.get("type") == "square" or (
        minutes >= SHORTEST_EXTENDED_MIN and event != TEMP_BASAL
    ):
        immediate_u, extended_u = 0, rapid_u
    else:
        immediate_u, extended_u = rapid_u, 0

    if extended_u <= 0:
        return immediate_u, None
    if not minutes:
        warnings.append(
            f"{quoted_event(record)} doses over a time not given, taken as given at once"
        )
        return immediate_u + extended_u, None
    return immediate_u, Extension(time_s, time_s + 60 * minutes, extended_u)


def _combo_parts_u(record: Record, rapid_u: float, minutes: float) -> tuple[float, float]:
    """Return the immediate and the extended units of a `Combo Bolus`.

    `relative` is the rate of the extended part. Without it, that part is the rest of the total.
    """
    total_u = as_number(record.get("enteredinsulin"))
    immediate_by_split_u = total_u * as_number(record.get("splitNow")) / 100
    immediate_u = rapid_u
    if record.get("insulin") is None and immediate_by_split_u > 0:
        immediate_u = immediate_by_split_u
    rate_u_per_h = as_number(record.get("relative"))
    if rate_u_per_h > 0 and minutes:
        return immediate_u, rate_u_per_h * minutes / 60
    if total_u > immediate_u:
        return immediate_u, round(total_u - immediate_u, 6)
    return immediate_u, 0


def _cancels_extension(record: Record) -> bool:
    """Tell whether this is the empty `Combo Bolus` with which AndroidAPS 2 ends the last one."""
    if record.get("eventType") != COMBO_BOLUS or as_number(record.get("insulin")) > 0:
        return False
    return as_number(record.get("enteredinsulin")) == 0 and not delivery_min(record)


def _cut_short(extension: Extension, end_s: float) -> Extension:
    if not extension.start_s < end_s < extension.end_s:
        return extension
    delivered_share = (end_s - extension.start_s) / (extension.end_s - extension.start_s)
    return Extension(extension.start_s, end_s, delivered_share * extension.dose_u)


def _tandem_part(record: Record) -> TandemPart | None:
    """Tell which part of an extended bolus a record of tconnectsync's looks like.

    Only their notes mark such records. The first part lists several of the pump's events, and the
    second lists one.
    """
    if "tconnectsync" not in str(record.get("enteredBy")):
        return None
    if "extended" not in words_of(record.get("notes")) or delivery_min(record):
        return None
    has_one_event = "," not in str(record.get("pump_event_id"))
    has_carbs = as_number(record.get("carbs")) > 0
    if record["notes"] == "Extended Bolus" and has_one_event and not has_carbs:
        return "second"
    return "first"


def _with_tandem_extensions(doses: list[Dose], faults: Counter[str]) -> list[Dose]:
    """Spread the second part of each of tconnectsync's extended boluses back to its first part.

    The second part is dated when it ended. Older versions of tconnectsync upload none.
    """
    doses = list(doses)
    start_s, unpaired = None, 0
    for index, dose in enumerate(doses):
        if not dose.tandem_part:
            continue
        if (
            dose.tandem_part == "second"
            and start_s is not None
            and 0 < dose.time_s - start_s <= LONGEST_TANDEM_EXTENSION_S
        ):
            if dose.immediate_u > 0:
                extension = Extension(start_s, dose.time_s, dose.immediate_u)
                doses[index] = dose._replace(immediate_u=0, extension=extension)
            start_s, unpaired = None, unpaired - 1
        else:
            start_s, unpaired = dose.time_s, unpaired + 1
    faults[UNPAIRED_TANDEM_DOSES] = unpaired
    return doses

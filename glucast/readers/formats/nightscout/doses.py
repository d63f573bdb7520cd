"""The insulin in Nightscout's treatments: at once, over time, or long-acting."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from glucast.readers.formats.nightscout.treatments import (
    COMBO_BOLUS,
    TEMP_BASAL,
    Amount,
    Timed,
    delivery_min,
    is_known_event,
    is_long_acting_word,
    is_priming,
    once_each,
    part,
    quoted_event,
    words_of,
)
from glucast.readers.log import ExtendedBolus
from glucast.readers.parsing.insulins import FAST_ACTING, LONG_ACTING
from glucast.readers.parsing.json_records import (
    Record,
    as_records,
    as_time,
    nested,
    number,
    series,
)

SHORTEST_SPREAD_MIN = 30  # Loop's own limit. A pump takes some minutes over any large bolus.
LONGEST_TANDEM_S = 8 * 3600
JUGGLUCO_KINDS = ("Rapid-Acting", "Long-Acting")
FILLERS = {"acting", "insulin", "injection", "dose", "u", "iu", "ie", "unit", "units"}


class Spread(NamedTuple):
    start_s: float
    end_s: float
    dose_u: float


def insulin(
    treatments: Timed, faults: Counter[str]
) -> tuple[pd.Series, pd.Series, tuple[ExtendedBolus, ...]]:
    """The boluses, the long-acting doses and the extended boluses."""
    boluses: list[Amount] = []
    long_acting: list[Amount] = []
    extended: list[Spread] = []
    tandem_starts_s = dict(_tandem_extensions(treatments, faults))
    for place, (seconds, record) in enumerate(treatments):
        if is_priming(record):
            faults["doses that primed a pump or a pen, left out"] += 1
            continue
        rapid_u, long_u = _by_kind_u(record, faults)
        if place in tandem_starts_s:
            now_u, spread = 0.0, Spread(tandem_starts_s[place], seconds, rapid_u)
        else:
            now_u, spread = _over_time(seconds, record, rapid_u, faults)
        if long_u > 0:
            long_acting.append(Amount(seconds, long_u, record))
        if now_u > 0:
            boluses.append(Amount(seconds, now_u, record))
        if spread.dose_u > 0 and spread in extended[-1:]:
            faults["duplicate treatments, left out"] += 1
        elif spread.dose_u > 0:
            extended.append(spread)
        elif extended and _cancels_extended(record):
            extended[-1] = _cut(extended[-1], seconds)
    bolus_u, long_acting_u = (
        series([dose[:2] for dose in once_each(doses, faults)]) for doses in (boluses, long_acting)
    )
    spreads = (ExtendedBolus(as_time(start), as_time(end), dose) for start, end, dose in extended)
    return bolus_u, long_acting_u, tuple(spreads)


def _by_kind_u(record: Record, faults: Counter[str]) -> tuple[float, float]:
    """Rapid and long-acting insulin. xDrip names each injection, and `insulin` is their sum."""
    listed_u = long_u = 0.0
    is_named = False
    for injection in as_records(nested(record.get("insulinInjections"))):
        name, units = str(injection.get("insulin")).lower(), number(injection.get("units"))
        if units > 0:
            listed_u += units
            is_named |= name != "unknown"
            if re.search(LONG_ACTING, name):
                long_u += units
            elif not re.search(f"{FAST_ACTING}|unknown", name):
                faults["injections of an insulin that glucast does not know, taken as boluses"] += 1
    stated_u = number(record.get("insulin"))
    total_u = stated_u if stated_u > 0 else listed_u
    if total_u > 0 and not is_named and _is_long_acting(record, faults):
        return 0, total_u
    return round(total_u - long_u, 6), long_u


def _is_long_acting(record: Record, faults: Counter[str]) -> bool:
    """A typed note counts only if it is the insulin's name: `forgot Lantus` is on a correction."""
    if record.get("notes") in JUGGLUCO_KINDS:  # It outranks the person's label in `insulinType`.
        return record["notes"] == "Long-Acting"
    names = words_of(record.get("insulinType"))
    if record.get("isBasalInsulin") is True or any(map(is_long_acting_word, names)):
        return True
    typed = (words_of(record.get(key)) - FILLERS for key in ("notes", "eventType"))
    if any(words and all(map(is_long_acting_word, words)) for words in typed):
        faults[f"{quoted_event(record)} doses taken as long-acting, by what was typed"] += 1
        return True
    if any(map(is_long_acting_word, words_of(record.get("notes")))):
        faults[f"{quoted_event(record)} doses that may be long-acting, taken as boluses"] += 1
    elif not is_known_event(record):
        faults[f"{quoted_event(record)} doses, of a kind not understood, taken as boluses"] += 1
    return False


def _over_time(
    seconds: float, record: Record, rapid_u: float, faults: Counter[str]
) -> tuple[float, Spread]:
    """The part of a dose that was given at once, and the rest."""
    minutes, later_u, event = delivery_min(record), 0.0, record.get("eventType")
    if number((square := part(record, "square")).get("amount")) > 0:
        # OpenAPS sums both parts in `insulin`, and `duration` is that of either.
        minutes, later_u = delivery_min(square), number(square["amount"])
        rapid_u = round(rapid_u - later_u, 6)
    elif event == COMBO_BOLUS:
        rapid_u, later_u = _combo_parts_u(record, rapid_u, minutes)
    elif record.get("type") == "square" or (minutes >= SHORTEST_SPREAD_MIN and event != TEMP_BASAL):
        rapid_u, later_u = 0, rapid_u
    if later_u > 0 and not minutes:
        faults[f"{quoted_event(record)} doses over a time not given, taken as given at once"] += 1
        rapid_u, later_u = rapid_u + later_u, 0
    return rapid_u, Spread(seconds, seconds + 60 * minutes, later_u)


def _combo_parts_u(record: Record, rapid_u: float, minutes: float) -> tuple[float, float]:
    """`relative` is the rate of the extended part. Without it, the total and its split tell."""
    total_u, rate_u_per_h = number(record.get("enteredinsulin")), number(record.get("relative"))
    if record.get("insulin") is None and (first_u := total_u * number(record.get("splitNow"))) > 0:
        rapid_u = first_u / 100
    if rate_u_per_h > 0 and minutes:
        return rapid_u, rate_u_per_h * minutes / 60
    return rapid_u, round(total_u - rapid_u, 6) if total_u > rapid_u else 0


def _cancels_extended(record: Record) -> bool:
    """AndroidAPS 2 ends an extended bolus with an empty one."""
    is_empty = number(record.get("enteredinsulin")) == 0 and not number(record.get("insulin")) > 0
    return record.get("eventType") == COMBO_BOLUS and is_empty and not delivery_min(record)


def _cut(spread: Spread, end_s: float) -> Spread:
    if not spread.start_s < end_s < spread.end_s:
        return spread
    share = (end_s - spread.start_s) / (spread.end_s - spread.start_s)
    return Spread(spread.start_s, end_s, share * spread.dose_u)


def _tandem_extensions(treatments: Timed, faults: Counter[str]) -> Iterator[tuple[int, float]]:
    """The place of each of tconnectsync's extended parts among the treatments, and its start.

    Only notes mark them. The first part lists several of the pump's events. The rest lists one,
    and is dated when it ended. Older versions upload no such second record.
    """
    start_s, unpaired = None, 0
    for place, (seconds, record) in enumerate(treatments):
        is_tandem = "tconnectsync" in str(record.get("enteredBy"))
        if not is_tandem or "extended" not in words_of(record.get("notes")) or delivery_min(record):
            continue
        is_rest = record["notes"] == "Extended Bolus" and not number(record.get("carbs")) > 0
        is_rest &= "," not in str(record.get("pump_event_id"))
        if is_rest and start_s is not None and 0 < seconds - start_s <= LONGEST_TANDEM_S + 600:
            yield place, start_s
            start_s, unpaired = None, unpaired - 1
        else:
            start_s, unpaired = seconds, unpaired + 1
    faults[
        f"'{COMBO_BOLUS}' doses that tconnectsync calls extended but gives no duration, taken as "
        "given at once, and perhaps only in part"
    ] += unpaired

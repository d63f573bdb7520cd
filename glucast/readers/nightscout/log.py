"""From Nightscout's records, of all three collections, to one person's log."""

import math
from collections import Counter
from pathlib import Path

import pandas as pd

from glucast.readers.basal import Override, overridden
from glucast.readers.log import ExtendedBolus, Log, counted
from glucast.readers.nightscout.profile import Profiles
from glucast.readers.records import Record, as_time, epoch_s, number, series

NAME = "nightscout"
LEAST_READING_MGDL = 20  # Below it are the sensor's status codes.
SAME_READING_S, SAME_DOSE_S = 30, 5
BACK_DATED_S = 600
LONGEST_MIN = 7 * 24 * 60
IDS = ("_id", "identifier", "syncIdentifier", "uuid")

Timed = list[tuple[float, Record]]


def to_log(subject: str, file: Path, records: list[Record], until_s: float = -math.inf) -> Log:
    """The scheduled basal rate is worked out up to the last reading, or to `until_s` if later."""
    faults: Counter[str] = Counter()
    entries = [r for r in records if "sgv" in r or r.get("type") in ("sgv", "mbg", "cal")]
    readings = _readings(entries, faults)
    treatments = _treatments(
        [
            r
            for r in records
            if "store" not in r and ("eventType" in r or "created_at" in r) and "sgv" not in r
        ],
        faults,
    )
    profiles = Profiles.of([r for r in records if "store" in r], treatments)
    times_s = [seconds for seconds, _ in readings]
    scheduled = profiles.scheduled_u_per_h([*times_s, *[until_s] * math.isfinite(until_s)])

    boluses, extended, carbs = [], [], []
    for seconds, record in treatments:
        insulin_u, minutes = number(record.get("insulin")), _minutes(record)
        span = as_time(seconds), as_time(seconds + 60 * minutes)
        if insulin_u > 0 and minutes and record.get("type") == "square":
            extended.append(ExtendedBolus(*span, insulin_u))
        elif insulin_u > 0:
            boluses.append((seconds, insulin_u))
        if (
            record.get("eventType") == "Combo Bolus"
            and minutes
            and number(record.get("relative")) > 0
        ):
            extended.append(ExtendedBolus(*span, number(record["relative"]) * minutes / 60))
        if (carbs_g := number(record.get("carbs"))) > 0:
            carbs.append((seconds, carbs_g))
            typed_s = epoch_s(record.get("creation_date") or record.get("userEnteredAt"))
            faults["meals typed in later, and taken as known at their time"] += (
                typed_s > seconds + BACK_DATED_S
            )

    temporary = [
        _temporary(*timed) for timed in treatments if timed[1].get("eventType") == "Temp Basal"
    ]
    if temporary and scheduled.empty:
        faults["temporary basals with no profile, so the rate between them is unknown"] = len(
            temporary
        )
    glucose = series(readings)
    return Log(
        subject,
        file,
        NAME,
        readings_mgdl=glucose,
        basal_u_per_h=overridden(scheduled, temporary),
        bolus_u=series(_once(boluses, faults)),
        carbs_g=series(_once(carbs, faults)),
        extended_boluses=tuple(extended),
        utc_offset_min=profiles.offsets_min(glucose.index)
        if profiles.zoned and readings
        else _offsets(entries),
        zoned=True,
        warnings=counted(faults),
    )


def _readings(entries: list[Record], faults: Counter[str]) -> list[tuple[float, float]]:
    found = []
    for entry in entries:
        seconds, value = _entry_s(entry), number(entry.get("sgv"))
        kind = str(entry.get("type") or "sgv").strip().lower()
        if kind != "sgv" or entry.get("isValid") is False:
            faults["meter, calibration or withdrawn entries, left out"] += 1
        elif math.isnan(seconds + value):
            faults["entries with no time or value, left out"] += 1
        elif value < LEAST_READING_MGDL:
            faults["sensor status codes, left out"] += 1
        else:
            found.append((seconds, value))
    kept: list[tuple[float, float]] = []
    for reading in sorted(found):
        if not kept or reading[0] - kept[-1][0] > SAME_READING_S:
            kept.append(reading)
    faults["duplicate readings, left out"] = len(found) - len(kept)
    return kept


def _entry_s(entry: Record) -> float:
    return epoch_s(entry.get("date") or entry.get("dateString"))


def _offsets(entries: list[Record]) -> pd.Series:
    """An offset of 0 says nothing about where someone lives, unless there is no other."""
    offsets = [(_entry_s(entry), number(entry.get("utcOffset"))) for entry in entries]
    stated = [pair for pair in offsets if math.isfinite(pair[0]) and 0 < abs(pair[1]) <= 14 * 60]
    return series(stated or [(0, 0)])


def _treatments(records: list[Record], faults: Counter[str]) -> Timed:
    seen: set[tuple[str, str]] = set()
    kept = []
    for record in records:
        ids = {(key, str(record[key])) for key in IDS if record.get(key)}
        seconds = epoch_s(record.get("created_at"))
        if record.get("isValid") is False or math.isnan(seconds):
            faults["treatments that were withdrawn or have no time, left out"] += 1
        elif ids & seen:
            faults["duplicate treatments, left out"] += 1
        else:
            seen |= ids
            kept.append((seconds, record))
    return sorted(kept, key=lambda timed: timed[0])


def _once(amounts: list[tuple[float, float]], faults: Counter[str]) -> list[tuple[float, float]]:
    """The same amount within seconds was uploaded twice. Minutes apart, it is a microbolus."""
    last_s: dict[float, float] = {}
    kept = []
    for seconds, amount in amounts:
        if seconds - last_s.get(amount, -math.inf) <= SAME_DOSE_S:
            faults["duplicate treatments, left out"] += 1
        else:
            last_s[amount] = seconds
            kept.append((seconds, amount))
    return kept


def _minutes(record: Record) -> float:
    minutes = number(record.get("duration"))
    return min(minutes, LONGEST_MIN) if minutes > 0 else 0


def _temporary(seconds: float, record: Record) -> Override:
    """One with no duration cancels the last."""
    minutes = _minutes(record)
    span = seconds, seconds + 60 * minutes
    if record.get("reason") == "suspend":
        return Override(*span)
    delivered = number(record.get("amount")) * 60 / minutes if minutes else math.nan
    for rate in (delivered, number(record.get("absolute")), number(record.get("rate"))):
        if rate >= 0:
            return Override(*span, rate_u_per_h=rate)
    return Override(*span, share=max(1 + number(record.get("percent")) / 100, 0))

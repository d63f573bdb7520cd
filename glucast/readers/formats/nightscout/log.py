"""From Nightscout's records, of all its collections, to one person's log."""

import math
from collections import Counter, defaultdict
from pathlib import Path
from zoneinfo import ZoneInfo

from glucast.readers.formats.nightscout import app_forecasts, entries, pump, treatments
from glucast.readers.formats.nightscout.profile import SCHEDULES, Profiles
from glucast.readers.log import Log, counted
from glucast.readers.parsing.json_records import Record, series

NAME = "nightscout"


def to_log(
    subject: str,
    file: Path,
    records: list[Record],
    until_s: float = -math.inf,
    *,
    timezone: str | None = None,
) -> Log:
    """The scheduled basal rate is worked out up to the last reading, or to `until_s` if later.

    `timezone` is the user's word on where the person lives, and outranks the records'.
    """
    faults: Counter[str] = Counter()
    found: dict[str | None, list[Record]] = defaultdict(list)
    for record in records:
        found[_collection(record)].append(record)
    faults["records of no known kind, left out"] = len(found[None])
    readings = entries.readings(found["entries"], faults)
    events = treatments.timed(found["treatments"], faults)
    profiles = Profiles.of(found["profile"], events, found["entries"], faults)
    if timezone:
        profiles = profiles.in_zone(ZoneInfo(timezone))
    times_s, glucose = [seconds for seconds, _ in readings], series(readings)
    near_s = [*times_s, *[until_s] * math.isfinite(until_s)]
    settings = {name: profiles.scheduled(key, near_s) for key, name in SCHEDULES.items()}
    bolus_u, long_acting_u, extended = treatments.insulin(events, faults)
    faults["notes, site changes and other treatments with no dose or meal, left out"] = sum(
        not treatments.has_effect(record) for _, record in events
    )
    return Log(
        subject,
        file,
        NAME,
        readings_mgdl=glucose,
        basal_u_per_h=pump.basal_u_per_h(settings["scheduled_u_per_h"], events, faults),
        bolus_u=bolus_u,
        long_acting_u=long_acting_u,
        carbs_g=treatments.carbs_g(events, faults),
        extended_boluses=extended,
        utc_offset_min=profiles.offsets_min(glucose.index)
        if profiles.zoned and readings
        else entries.offsets_min(found["entries"]),
        zoned=True,
        pump_silence_min=pump.silence_min(found["devicestatus"], times_s),
        profile=settings,
        app_forecasts=app_forecasts.read(found["devicestatus"], times_s),
        streams_mgdl=entries.streams_mgdl(found["entries"]),
        warnings=counted(faults),
    )


def _collection(record: Record) -> str | None:
    if entries.is_entry(record):
        return "entries"
    if "store" in record:
        return "profile"
    if pump.is_status(record):
        return "devicestatus"
    return "treatments" if "eventType" in record or "created_at" in record else None

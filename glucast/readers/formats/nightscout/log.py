"""From Nightscout's records, of all its collections, to one person's log."""

import math
from collections import Counter, defaultdict
from pathlib import Path

from glucast.readers.formats.nightscout import (
    app_forecasts,
    basal,
    doses,
    entries,
    pump,
    treatments,
)
from glucast.readers.formats.nightscout.profile import Profiles, unit_named
from glucast.readers.formats.nightscout.zone import find_clock
from glucast.readers.log import Log, counted
from glucast.readers.parsing.json_records import Record, series
from glucast.units import Unit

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
    times_s, glucose = [seconds for seconds, _ in readings], series(readings)
    near_s = [*times_s, until_s] if math.isfinite(until_s) else times_s
    in_profiles, in_switches = profiles.zones(faults)
    dated_entries = ((entries.entry_s(entry), entry) for entry in found["entries"])
    clock, guess = find_clock(timezone, in_profiles, (dated_entries, events), in_switches)
    settings = profiles.scheduled(near_s, clock)
    bolus_u, long_acting_u, extended = doses.insulin(events, faults)
    treatments.count_unused(events, faults)
    carbs_g, absorption_min = treatments.carbs(events, faults)
    return Log(
        subject,
        file,
        NAME,
        readings_mgdl=glucose,
        basal_u_per_h=basal.basal_u_per_h(settings["scheduled_u_per_h"], events, faults),
        bolus_u=bolus_u,
        long_acting_u=long_acting_u,
        carbs_g=carbs_g,
        absorption_min=absorption_min,
        extended_boluses=extended,
        utc_offset_min=clock.offsets_min(near_s),
        zoned=True,
        pump_silence_min=pump.silence_min(found["devicestatus"], events, times_s),
        profile=settings,
        app_forecasts=app_forecasts.read(found["devicestatus"], times_s),
        streams_mgdl=entries.streams_mgdl(found["entries"]),
        unit=profiles.unit or _typed_unit(events),
        warnings=(*counted(faults), guess) if guess and readings else counted(faults),
    )


def _typed_unit(events: treatments.Timed) -> Unit | None:
    """That of the latest meter reading. A target's unit says nothing, since apps fix it."""
    units = (unit_named(r.get("units")) for _, r in reversed(events) if r.get("glucose"))
    return next(filter(None, units), None)


def _collection(record: Record) -> str | None:
    if entries.is_entry(record):
        return "entries"
    if "store" in record:
        return "profile"
    if pump.is_status(record):
        return "devicestatus"
    return "treatments" if "eventType" in record or "created_at" in record else None

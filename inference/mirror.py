"""The recent records of a site that is being watched."""

from glucast.readers.formats.nightscout.site import TIME_FIELDS, AccessError, Site, SiteError
from glucast.readers.parsing.json_records import Record, epoch_s
from glucast.tasks.execution.observer import Observer

DAY_S = 24 * 3600
HISTORY_S = 21 * DAY_S  # Enough for the pooled models to know the person's habits.
OVERLAP_S = 6 * 3600  # Fetched again each time, for what came late or was corrected.
STATUS_HISTORY_S, STATUS_OVERLAP_S = DAY_S, 1800  # Device status is large.
PROFILE_S = 3600
CLOCK_SKEW_S = 120


class Mirror:
    """A copy of a site's recent records. What it has outlasts the site's failures."""

    def __init__(self, site: Site, observer: Observer) -> None:
        self._site, self._observer = site, observer
        self._records: dict[str, list[Record]] = {name: [] for name in (*TIME_FIELDS, "profile")}
        self._fetched_s: dict[str, float] = {}
        self._troubles: set[str] = set()

    def refresh(self, now_s: float) -> list[Record]:
        troubles = set()
        for collection in self._records:
            try:
                self._fetch(collection, now_s)
            except SiteError as trouble:
                if isinstance(trouble, AccessError) and not self._fetched_s:
                    raise
                troubles.add(str(trouble))
                if collection == "entries":
                    break
        for trouble_text in troubles - self._troubles:
            self._observer.warn(f"{trouble_text}. Still trying")
        self._troubles = troubles
        return [record for records in self._records.values() for record in records]

    def _fetch(self, collection: str, now_s: float) -> None:
        fetched_s = self._fetched_s.get(collection, 0)
        is_status = collection == "devicestatus"
        # Days are dropped whole, so that what the models have learnt from them holds in between.
        oldest_s = now_s - (STATUS_HISTORY_S if is_status else HISTORY_S + now_s % DAY_S)
        if collection == "profile":
            if now_s - fetched_s < PROFILE_S:
                return
            # With the switches that will have left the treatments by the next time.
            switches = self._site.switches_before(oldest_s + DAY_S)
            self._records[collection] = self._site.profiles() + switches
        else:
            since_s = max(fetched_s - (STATUS_OVERLAP_S if is_status else OVERLAP_S), oldest_s)
            fresh = self._site.between(collection, since_s, now_s + CLOCK_SKEW_S)
            field = TIME_FIELDS[collection]
            kept = [r for r in self._records[collection] if oldest_s <= epoch_s(r[field]) < since_s]
            self._records[collection] = kept + fresh
        self._fetched_s[collection] = now_s

"""The recent records of a site that is being watched."""

from collections.abc import Callable
from functools import partial

from glucast.observer import Observer
from glucast.readers.formats.nightscout.entries import entry_s
from glucast.readers.formats.nightscout.site import TIME_FIELDS, AccessError, Site, SiteError
from glucast.readers.parsing.json_records import Record, epoch_s
from glucast.units import Unit

DAY_S = 24 * 3600
HISTORY_S = 21 * DAY_S  # Enough for the pooled models to know the person's habits.
OVERLAP_S = 6 * 3600  # Fetched again each time, for what came late or was corrected.
STATUS_HISTORY_S, STATUS_OVERLAP_S = DAY_S, 1800  # Device status is large.
PROFILE_S = 3600
CLOCK_SKEW_S = 300


class Mirror:
    """A copy of a site's recent records. What it has outlasts the site's failures.

    One thread fetches the newest readings, and another may fetch all the rest meanwhile.
    """

    def __init__(self, site: Site, observer: Observer) -> None:
        self._site, self._observer = site, observer
        self.newest: list[Record] | None = None
        """The entries of the last hours, once the site has answered."""
        self.trouble: str | None = None
        """Why they could not be fetched the last time."""
        self.profiles: list[Record] = []
        self.unit: Unit | None = None
        """The one that the site shows."""
        self._records: dict[str, list[Record]] = {name: [] for name in (*TIME_FIELDS, "switches")}
        self._fetched_s: dict[str, float] = {}
        self._other_troubles: set[str] = set()

    def fetch_newest(self, now_s: float) -> None:
        try:
            self.newest, self.trouble = self._site.newest_entries(now_s - OVERLAP_S), None
        except SiteError as trouble:
            if isinstance(trouble, AccessError) and self.newest is None:
                raise
            if str(trouble) != self.trouble:
                self._observer.warn(f"{trouble}. Still trying")
            self.trouble = str(trouble)

    def fetch_preferences(self) -> None:
        """The unit and the profiles, which have the time zone."""
        self.unit = self._site.unit() or self.unit
        self.profiles = self._site.profiles()

    def everything(self, now_s: float) -> list[Record]:
        """The history of every collection, up to the newest readings."""
        # Days are dropped whole, so that what the models have learnt from them holds in between.
        oldest_s, newest = now_s - HISTORY_S - now_s % DAY_S, self.newest or []
        if not self.trouble:
            self._attempt(
                partial(self._fetch_earlier_entries, newest, oldest_s),
                partial(self._fetch, "treatments", oldest_s, OVERLAP_S, now_s),
                partial(self._fetch_profile, oldest_s, now_s),
                partial(
                    self._fetch, "devicestatus", now_s - STATUS_HISTORY_S, STATUS_OVERLAP_S, now_s
                ),
            )
        first_s = min(map(entry_s, newest), default=now_s)
        earlier = [e for e in self._records["entries"] if oldest_s <= entry_s(e) < first_s]
        self._records["entries"] = earlier + newest
        return [*self.profiles, *(r for records in self._records.values() for r in records)]

    def _attempt(self, *fetches: Callable[[], None]) -> None:
        troubles = set()
        for fetch in fetches:
            try:
                fetch()
            except SiteError as trouble:
                troubles.add(str(trouble))
        for text in troubles - self._other_troubles:
            self._observer.warn(f"{text}. Still trying")
        self._other_troubles = troubles

    def _fetch_earlier_entries(self, newest: list[Record], oldest_s: float) -> None:
        """At the start, and after an outage that was longer than the newest reach back."""
        if not (times_s := sorted(map(entry_s, newest))):
            return
        since_s = max(self._fetched_s.get("entries", oldest_s), oldest_s)
        if since_s < times_s[0]:
            kept = [entry for entry in self._records["entries"] if entry_s(entry) < since_s]
            self._records["entries"] = kept + self._site.between("entries", since_s, times_s[0])
        # Not the last one's time, since that may be a wrong date in the future.
        self._fetched_s["entries"] = times_s[len(times_s) // 2]

    def _fetch(self, collection: str, oldest_s: float, overlap_s: float, now_s: float) -> None:
        since_s = max(min(self._fetched_s.get(collection, 0), now_s) - overlap_s, oldest_s)
        fresh = self._site.between(collection, since_s, now_s + CLOCK_SKEW_S)
        field = TIME_FIELDS[collection]
        kept = [r for r in self._records[collection] if oldest_s <= epoch_s(r[field]) < since_s]
        self._records[collection], self._fetched_s[collection] = kept + fresh, now_s

    def _fetch_profile(self, oldest_s: float, now_s: float) -> None:
        if abs(now_s - self._fetched_s.get("profile", 0)) >= PROFILE_S:
            self.fetch_preferences()
            # With the switches that will have left the treatments by the next time.
            self._records["switches"] = self._site.switches_before(oldest_s + DAY_S)
            self._fetched_s["profile"] = now_s

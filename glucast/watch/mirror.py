"""A copy in memory of the last three weeks of a site that is being watched."""

from collections.abc import Callable
from functools import partial
from itertools import chain

from glucast.observer import Observer
from glucast.readers.formats.nightscout.client.errors import AccessError, SiteError
from glucast.readers.formats.nightscout.entries import Entry, parse_entry
from glucast.readers.formats.nightscout.pump import link_only
from glucast.readers.formats.nightscout.records import ParsedRecord, parse_record
from glucast.readers.formats.nightscout.site import Site
from glucast.readers.log import DAY_S, HOUR_S
from glucast.readers.parsing.json_records import Record
from glucast.units import Unit

HISTORY_S = 21 * DAY_S  # Enough for the pooled models to know the person's habits.
OVERLAP_S = 6 * HOUR_S  # Fetched again at each poll, for what came late, or was edited or deleted.
STATUS_HISTORY_S = DAY_S  # Device status is large, so less of it is kept and fetched again.
STATUS_OVERLAP_S = 1800
PROFILE_INTERVAL_S = HOUR_S
CLOCK_SKEW_S = 300


class Mirror:
    """A site's recent records, parsed. They stay available while the site fails.

    One thread calls `fetch_newest`, and another may call `fetch_history` meanwhile.
    """

    def __init__(self, site: Site, observer: Observer) -> None:
        self._site = site
        self._observer = observer
        self.newest: list[Entry] = []
        """The entries of the last hours."""
        self.error: str | None = None
        """Why the newest entries could not be fetched at the last attempt."""
        self.profiles: list[ParsedRecord] = []
        self.unit: Unit | None = None
        """The unit that the site shows."""
        self._has_answered = False
        self._history_errors: set[str] = set()
        self._entries: list[Entry] = []
        self._entries_complete_until_s = 0.0
        self._treatments = _RecentRecords(OVERLAP_S)
        self._statuses = _RecentRecords(STATUS_OVERLAP_S)
        self._old_switches: list[ParsedRecord] = []
        self._profiles_fetched_s = 0.0

    def fetch_newest(self, now_s: float) -> None:
        """Fetch the newest entries. A failure is only a warning, unless the token never worked."""
        try:
            self.newest = self._site.newest_entries(now_s - OVERLAP_S)
        except SiteError as error:
            if isinstance(error, AccessError) and not self._has_answered:
                raise
            if str(error) != self.error:
                self._observer.warn(f"{error}. Still trying")
            self.error = str(error)
        else:
            self.error, self._has_answered = None, True

    def fetch_preferences(self) -> None:
        """Fetch the site's unit, and its profiles, which have the time zone."""
        self.unit = self._site.unit() or self.unit
        self.profiles = [parse_record(document) for document in self._site.profiles()]

    def fetch_history(self, now_s: float) -> list[ParsedRecord]:
        """Bring every collection up to the newest entries, and return all of their records."""
        # Days are dropped whole. The models keep what they have fitted to the days before, and
        # would have to fit it again at each poll if those days kept changing.
        midnight_s = now_s - now_s % DAY_S
        oldest_s, oldest_status_s = midnight_s - HISTORY_S, midnight_s - STATUS_HISTORY_S
        newest = self.newest  # The other thread may replace it.
        if not self.error:
            fetch_treatments = partial(self._site.between, "treatments")
            self._try_each(
                lambda: self._fetch_missing_entries(newest, oldest_s),
                lambda: self._treatments.update(fetch_treatments, oldest_s, now_s),
                lambda: self._fetch_profiles_if_due(oldest_s, now_s),
                lambda: self._statuses.update(self._fetch_links, oldest_status_s, now_s),
            )
        first_new_s = min((entry.time_s for entry in newest), default=now_s)
        earlier = [entry for entry in self._entries if oldest_s <= entry.time_s < first_new_s]
        self._entries = earlier + newest
        collections = (self._entries, self._treatments.records, self._statuses.records)
        return list(chain(self.profiles, *collections, self._old_switches))

    def _try_each(self, *fetches: Callable[[], None]) -> None:
        """Run every fetch, and warn of each error that the last poll did not have."""
        errors = set()
        for fetch in fetches:
            try:
                fetch()
            except SiteError as error:
                errors.add(str(error))
        for message in errors - self._history_errors:
            self._observer.warn(f"{message}. Still trying")
        self._history_errors = errors

    def _fetch_missing_entries(self, newest: list[Entry], oldest_s: float) -> None:
        """Fetch what lies before the newest entries, at the start and after a long outage."""
        if not newest:
            return
        times_s = sorted(entry.time_s for entry in newest)
        since_s = max(self._entries_complete_until_s, oldest_s)
        if since_s < times_s[0]:
            missing = map(parse_entry, self._site.between("entries", since_s, times_s[0]))
            self._entries = [
                *(entry for entry in self._entries if entry.time_s < since_s),
                *missing,
            ]
        # This is the median time, since the last entry may be wrongly dated in the future.
        self._entries_complete_until_s = times_s[len(times_s) // 2]

    def _fetch_links(self, first_s: float, last_s: float) -> list[Record]:
        """Fetch device status without the app's own forecasts, which a watch does not use."""
        return [link_only(status) for status in self._site.between("devicestatus", first_s, last_s)]

    def _fetch_profiles_if_due(self, oldest_s: float, now_s: float) -> None:
        if abs(now_s - self._profiles_fetched_s) < PROFILE_INTERVAL_S:
            return
        self.fetch_preferences()
        # The oldest day of treatments may be dropped before this runs again, so its switches are
        # fetched too.
        switches = self._site.switches_before(oldest_s + DAY_S)
        self._old_switches = [parse_record(switch) for switch in switches]
        self._profiles_fetched_s = now_s


class _RecentRecords:
    """One collection's records. Each update replaces the latest ones with what the site has now."""

    def __init__(self, overlap_s: float) -> None:
        self.records: list[ParsedRecord] = []
        self._overlap_s = overlap_s
        self._updated_s = 0.0
        self._last_fetch: dict[str, ParsedRecord] = {}
        """By each record's whole content, so that an edited record is parsed again."""

    def update(
        self, fetch: Callable[[float, float], list[Record]], oldest_s: float, now_s: float
    ) -> None:
        """Drop what is older than `oldest_s`, and `fetch` the period that may have changed."""
        since_s = max(min(self._updated_s, now_s) - self._overlap_s, oldest_s)
        fetched = {}
        for record in fetch(since_s, now_s + CLOCK_SKEW_S):
            content = repr(record)
            fetched[content] = self._last_fetch.get(content) or parse_record(record)
        earlier = [record for record in self.records if oldest_s <= record.time_s < since_s]
        self.records = [*earlier, *fetched.values()]
        self._last_fetch, self._updated_s = fetched, now_s

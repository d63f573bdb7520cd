"""How long one poll of `glucast watch` takes, with three weeks of records in memory.

The site is a stand-in that replays a recording, so the times include decoding its JSON, and leave
out the network. To run this alone: python benchmarks/polling.py WORKSPACE
"""

import gc
import json
import sys
import tempfile
import time
from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glucast import GC_THRESHOLD
from glucast.inference.stored_models import StoredModels
from glucast.observer import Observer
from glucast.readers.formats.nightscout.site import Site, iso
from glucast.readers.parsing.json_records import Record
from glucast.recording import Recording
from glucast.watch.mirror import HISTORY_S
from glucast.watch.monitor import Monitor
from glucast.workspace import Workspace
from glucast.workspace.store import read_recording, subjects_in

TIMED_READINGS = 100
POLL_INTERVAL_S = 60
SCHEDULES = {
    "basal": [{"time": "00:00", "value": 0.8}, {"time": "06:00", "value": 1.0}],
    "sens": [{"time": "00:00", "value": 45}],
    "carbratio": [{"time": "00:00", "value": 10}],
}
PROFILE = {"defaultProfile": "usual", "store": {"usual": {"timezone": "Europe/London"} | SCHEDULES}}


class PollTimes(NamedTuple):
    """The median processor time of a poll that brings one new reading, and of one with none."""

    new_reading_ms: float
    no_reading_ms: float


def poll_times(stored: StoredModels, recording: Recording, closed_loop: bool = False) -> PollTimes:
    """Time the polls of a watch that uses the stored models, on a site that replays a recording.

    The site has the readings alone. With `closed_loop` it also has what Loop uploads: a profile,
    boluses and meals, and a temporary basal rate and a device status every five minutes.
    """
    site = Site("http://127.0.0.1")
    site.connection = server = ReplayingServer(recording, closed_loop)
    monitor = Monitor(site, stored, Observer(), subject=recording.subject)

    def poll_ms(now_s: int) -> float:
        server.server_s = now_s
        start_s = time.process_time()
        monitor.measure(now_s)
        list(monitor.predict())
        return 1000 * (time.process_time() - start_s)

    first_slot = recording.slots(HISTORY_S / 60)
    slots = first_slot + np.flatnonzero(recording.measured[first_slot:])[:TIMED_READINGS]
    new_reading_ms, no_reading_ms = [], []
    for time_s in (60 * recording.minutes[slots]).tolist():
        new_reading_ms.append(poll_ms(time_s))
        no_reading_ms.append(poll_ms(time_s + POLL_INTERVAL_S))
    return PollTimes(float(np.median(new_reading_ms)), float(np.median(no_reading_ms)))


class ReplayingServer:
    """Stands in for a site's connection, and answers with the records uploaded by `server_s`."""

    def __init__(self, recording: Recording, closed_loop: bool) -> None:
        self.server_s = 0
        self._profiles = [PROFILE] if closed_loop else []
        # For each collection: the values that a query is compared with, and each record's JSON.
        self._keys: dict[str, list[Any]] = {"entries": [], "treatments": [], "devicestatus": []}
        self._texts: dict[str, list[str]] = {name: [] for name in self._keys}
        for slot, time_s in enumerate((60 * recording.minutes).tolist()):
            if recording.measured[slot]:
                entry = {"date": 1000 * time_s, "sgv": recording.glucose_mgdl[slot]}
                self._add("entries", entry["date"], entry)
            if closed_loop:
                upload = {"created_at": iso(time_s), "enteredBy": "loop://phone"}
                for treatment in _treatments(recording, slot):
                    self._add("treatments", iso(time_s), upload | treatment)
                self._add("devicestatus", iso(time_s), upload | {"pump": {"clock": iso(time_s)}})

    def _add(self, collection: str, key: Any, record: Record) -> None:
        record_id = f"{collection}-{len(self._keys[collection])}"
        self._keys[collection].append(key)
        self._texts[collection].append(json.dumps({"_id": record_id} | record))

    def get_json(self, endpoint: str, query: dict[str, Any]) -> Any:
        """Answer a query as Nightscout does, with the newest records first."""
        if endpoint == "profile":
            return self._profiles
        if endpoint == "status" or "find[eventType]" in query:
            return []
        if endpoint == "entries":
            field, now = "date", 1000 * self.server_s
        else:
            field, now = "created_at", iso(self.server_s)
        first = bisect_left(self._keys[endpoint], query[f"find[{field}][$gte]"])
        end = bisect_right(self._keys[endpoint], min(query[f"find[{field}][$lte]"], now))
        newest_first = self._texts[endpoint][first:end][::-1]
        return json.loads(f"[{','.join(newest_first[: query['count']])}]")


def _treatments(recording: Recording, slot: int) -> list[Record]:
    rate_u_per_h = float(np.nan_to_num(recording.basal_u_per_h[slot]))
    treatments = [{"eventType": "Temp Basal", "rate": rate_u_per_h, "duration": 30}]
    if recording.bolus_u[slot] > 0:
        treatments.append({"eventType": "Correction Bolus", "insulin": recording.bolus_u[slot]})
    if recording.carbs_g[slot] > 0:
        treatments.append({"eventType": "Carb Correction", "carbs": recording.carbs_g[slot]})
    return treatments


def main(root: Path) -> None:
    """Print the times for a workspace's first person, by `pretrained` and by its champion."""
    gc.set_threshold(GC_THRESHOLD)  # As the command does.
    recordings = Workspace(root).recordings
    recording = read_recording(recordings, subjects_in(recordings)[0])
    with tempfile.TemporaryDirectory() as empty_folder:
        for workdir in (Path(empty_folder), root):
            for site_name, closed_loop in {"readings alone": False, "a closed loop": True}.items():
                stored = StoredModels(Workspace(workdir))
                times = poll_times(stored, recording, closed_loop)
                print(
                    f"{stored.model(recording.subject).name}, {site_name}: "
                    f"{times.new_reading_ms:.1f} ms with a new reading, "
                    f"{times.no_reading_ms:.1f} ms with none",
                    flush=True,
                )


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""A watch that a test polls by hand, at any time that it likes."""

from glucast.inference.stored_models import StoredModels
from glucast.readers.formats.nightscout.site import Site
from glucast.watch.monitor import Monitor, Update
from workspaces import MessageCollector

HOUR_S = 3600
DAY_S = 24 * HOUR_S
NOW_S = 1_750_000_200  # 15:10 UTC, which is on the five minutes.
BEDTIME_S = NOW_S - NOW_S % DAY_S + 23 * HOUR_S
STEADY_MGDL = [120, 121] * 20


def monitor(site, workspace, observer=None, subject="new", timeout_s=20, **options):
    """Start a watch of a stand-in site, which never waits for that site while it is busy."""
    client = Site(site.url, timeout_s, patience_s=0)
    stored = StoredModels(workspace)
    return Monitor(client, stored, observer or MessageCollector(), subject=subject, **options)


def poll(watcher, now_s):
    """Run both parts of a poll in this thread, and return their results as one update."""
    updates = [watcher.measure(now_s), *watcher.predict()]
    alarms = [alarm for update in updates for alarm in update.alarms]
    return Update(alarms, updates[-1].forecast, updates[-1].night)


def kinds(update):
    """Return the kinds of an update's alarms."""
    return [alarm.kind for alarm in update.alarms]

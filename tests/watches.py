"""A watch that is polled by hand, at any time that a test likes."""

from glucast.inference.stored_models import StoredModels
from glucast.readers.formats.nightscout.site import Site
from glucast.watch.monitor import Monitor, Update
from workspaces import Heard

NOW = 1_750_000_200  # On the five minutes.
STEADY = [120, 121] * 20


def monitor(site, workspace, heard=None, subject="new", **options):
    client = Site(site.url, timeout_s=0.3, patience_s=0)
    return Monitor(client, StoredModels(workspace), heard or Heard(), subject=subject, **options)


def poll(watcher, now_s):
    """Both parts of a poll in one thread, as one update."""
    parts = [watcher.measure(now_s), *watcher.predict()]
    alarms = [alarm for part in parts for alarm in part.alarms]
    return Update(alarms, parts[-1].forecast, parts[-1].night)


def kinds(update):
    return [alarm.kind for alarm in update.alarms]

"""Every use of the parts of Prefect that it does not document.

They may change in any release, which is why requirements-pipeline.txt allows only one minor version
of Prefect. Each function imports what it needs, since importing Prefect is slow and fixes its home
folder.
"""

import asyncio
from datetime import datetime

SEND_TIMEOUT_S = 20


def send_pending_logs_and_events() -> None:
    """Wait until Prefect's background threads have sent everything to the server.

    Prefect itself waits only when Python exits, and by then a run's local server has stopped. The
    last tasks' states would be lost, and Prefect has no public call that sends them.
    """
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=SEND_TIMEOUT_S)


def first_cron_time(cron: str, timezone: str, start: datetime) -> datetime | None:
    """Return the first time, from `start` on, at which Prefect would start a run. None if never.

    This is the scheduler's own code, since other parsers read some expressions differently. It
    raises `ValueError` for an expression or a time zone that Prefect cannot read.
    """
    from prefect.server.schemas.schedules import CronSchedule

    schedule = CronSchedule(cron=cron, timezone=timezone)
    try:
        (first_time,) = asyncio.run(schedule.get_dates(1, start))
    except ValueError:
        return None
    return first_time

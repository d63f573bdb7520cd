"""The process that serves a schedule's deployment, and starts its runs."""

import asyncio
import sys
import time
from pathlib import Path

from prefect import get_client
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from glucast.flows.scheduled_retraining import scheduled_retraining
from glucast.tasks.champion.timetable import Timetable
from glucast.workspace import Workspace

POLL_S = 5


def serve(root: str, name: str) -> None:
    timetable = Timetable.of(Workspace(Path(root)))
    assert timetable is not None
    cron, timezone, first = timetable.cron, timetable.timezone, timetable.next_run()
    runner = Runner(limit=1, query_seconds=POLL_S)  # A run that falls due during another waits.
    deployment = scheduled_retraining.to_deployment(
        name,
        schedule=Cron(cron, timezone=timezone),
        parameters={"root": root},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    deployment_id = runner.add_deployment(deployment)  # type: ignore[arg-type]
    # Prefect plans runs from the present on, and the first may have fallen due before it started.
    with get_client(sync_client=True) as client:
        client.request(
            "POST",
            "/deployments/{id}/schedule",
            path_params={"id": deployment_id},
            json={"start_time": first.isoformat(), "max_runs": 1},
        )
    when = f"first at {first:%Y-%m-%d %H:%M}"
    if first.timestamp() < time.time():
        when = f"and once now, for all that was missed since {first:%Y-%m-%d %H:%M}"
    print(f"Retraining at '{cron}' ({timezone}), {when}.", flush=True)
    asyncio.run(runner.start())


if __name__ == "__main__":
    serve(*sys.argv[1:])

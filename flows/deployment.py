"""The process that serves a schedule as a Prefect deployment, and starts each of its runs."""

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


def serve(root: str, deployment_name: str) -> None:
    """Deploy the timetable of the workspace at `root`, and run it until this process is stopped."""
    timetable = Timetable.read(Workspace(Path(root)))
    assert timetable is not None
    first_time = timetable.next_run()
    runner = Runner(limit=1, query_seconds=POLL_S)  # A run that falls due during another waits.
    deployment = scheduled_retraining.to_deployment(
        deployment_name,
        schedule=Cron(timetable.cron, timezone=timetable.timezone),
        parameters={"root": root},
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    deployment_id = runner.add_deployment(deployment)  # type: ignore[arg-type]
    # Prefect schedules only future runs, but the first run may be overdue already. So we schedule
    # that one through the REST API, since Prefect's client has no method for it.
    with get_client(sync_client=True) as client:
        client.request(
            "POST",
            "/deployments/{id}/schedule",
            path_params={"id": deployment_id},
            json={"start_time": first_time.isoformat(), "max_runs": 1},
        )

    if first_time.timestamp() < time.time():
        first_run = f"and once now, for all that was missed since {first_time:%Y-%m-%d %H:%M}"
    else:
        first_run = f"first at {first_time:%Y-%m-%d %H:%M}"
    print(f"Retraining at '{timetable.cron}' ({timetable.timezone}), {first_run}.", flush=True)
    asyncio.run(runner.start())


if __name__ == "__main__":
    serve(*sys.argv[1:])

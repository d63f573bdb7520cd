"""Retraining on a schedule, as a Prefect deployment that this process serves."""

import hashlib
import socket
from datetime import datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError

from glucast.errors import GlucastError, InputError
from glucast.flows.launch.retrain import require_workspace
from glucast.flows.runtime.background import in_background
from glucast.flows.runtime.prefect_server import prefect_server
from glucast.tasks.execution.observer import Observer
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.locks import locked
from glucast.tasks.workspace.params import load_params


def schedule(workspace: Workspace, cron: str, timezone: str, observer: Observer) -> None:
    """Serve until the process is stopped."""
    first = first_run(cron, timezone)
    require_workspace(workspace)
    load_params(workspace.params)
    # A run by hand may start its own server meanwhile, so this one has another home.
    home = workspace.prefect_home / "schedule"
    log = workspace.own / "schedule.log"
    arguments = [
        str(workspace.root),
        _deployment_name(workspace),
        cron,
        timezone,
        first.isoformat(),
    ]
    with (
        locked(workspace.schedule_lock, workspace, "schedule"),
        prefect_server(workspace, observer, home) as access,
        in_background(["glucast.flows.deployment", *arguments], log, access, speaks=True) as runner,
    ):
        runner.wait()
    raise GlucastError(f"the schedule has stopped by itself. Its log is {log}")


def first_run(cron: str, timezone: str) -> datetime:
    try:
        now = datetime.now(ZoneInfo(timezone))
    except (OSError, ValueError, ZoneInfoNotFoundError):
        raise InputError(f"--timezone {timezone}: write a name like Europe/London") from None
    try:
        if len(cron.split()) == 5:
            return next(CronSim(cron, now))
        fault = "needs five fields"
    except (CronSimError, StopIteration) as error:
        fault = str(error).lower() or "never comes"
    raise InputError(
        f"--cron {cron!r}: {fault}. Write minute, hour, day, month and weekday, as in '0 3 * * *'"
    )


def _deployment_name(workspace: Workspace) -> str:
    """One of its own for each workspace, also on a server that a team shares."""
    place = hashlib.sha256(f"{socket.gethostname()}:{workspace.root}".encode()).hexdigest()
    return f"workspace-{place[:8]}"

"""Retraining on a schedule, as a Prefect deployment that this process serves."""

import hashlib
import socket
import time

from glucast.errors import GlucastError
from glucast.flows.launch.retrain import require_workspace
from glucast.flows.runtime.background import in_background
from glucast.flows.runtime.prefect_server import choose_home, pages_line, prefect_server
from glucast.observer import Observer
from glucast.tasks.champion.timetable import Timetable
from glucast.watch.notifying import notifying
from glucast.workspace import Workspace
from glucast.workspace.locks import locked
from glucast.workspace.params import load_params


def schedule(workspace: Workspace, cron: str, timezone: str, observer: Observer) -> None:
    """Serve until the process is stopped."""
    require_workspace(workspace)
    choose_home(workspace)
    timetable = Timetable(cron, timezone, time.time())
    timetable.next_run()
    load_params(workspace.params)
    with notifying(observer):  # A bad URL is better found now than at three in the morning.
        pass
    log = workspace.internal / "schedule.log"
    with locked(workspace.schedule_lock, workspace, "schedule"):
        earlier = Timetable.of(workspace)
        if earlier and (earlier.cron, earlier.timezone) == (cron, timezone):
            timetable = earlier  # It goes on, and so makes up for what it missed.
        timetable.save(workspace)
        command = ["glucast.flows.deployment", str(workspace.root), _deployment_name(workspace)]
        with prefect_server(workspace, observer, "schedule") as access:
            print(pages_line(workspace, access), flush=True)
            with in_background(command, log, access, speaks=True) as runner:
                runner.wait()
    raise GlucastError(f"the schedule has stopped by itself. Its log is {log}")


def _deployment_name(workspace: Workspace) -> str:
    """One of its own for each workspace, also on a server that a team shares."""
    place = hashlib.sha256(f"{socket.gethostname()}:{workspace.root}".encode()).hexdigest()
    return f"workspace-{place[:8]}"

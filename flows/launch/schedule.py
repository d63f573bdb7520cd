"""The command `glucast schedule`, which serves retraining as a Prefect deployment."""

import hashlib
import socket
import time

from glucast.errors import GlucastError
from glucast.flows.launch.retrain import require_workspace
from glucast.flows.runtime.background import in_background
from glucast.flows.runtime.prefect_server import describe_pages, prefect_server, set_prefect_home
from glucast.observer import Observer
from glucast.tasks.champion.timetable import Timetable
from glucast.watch.notifying import notifying
from glucast.workspace import Workspace
from glucast.workspace.locks import hold_lock
from glucast.workspace.params import check_user_families, load_params


def schedule(workspace: Workspace, cron: str, timezone: str, observer: Observer) -> None:
    """Retrain at the times of a cron expression, until this process is stopped."""
    require_workspace(workspace)
    set_prefect_home(workspace)  # Checking the expression imports Prefect.
    timetable = Timetable(cron, timezone, covered_s=time.time())
    _check_input(workspace, timetable, observer)

    log = workspace.internal / "schedule.log"
    with hold_lock(workspace.schedule_lock, workspace, "schedule"):
        previous = Timetable.read(workspace)
        if previous and previous.cron == cron and previous.timezone == timezone:
            timetable = previous  # Resume the old timetable, so that a missed run is made up for.
        timetable.save(workspace)
        command = ["glucast.flows.deployment", str(workspace.root), _deployment_name(workspace)]
        with prefect_server(workspace, observer, role="schedule") as client_variables:
            print(describe_pages(workspace, client_variables), flush=True)
            with in_background(command, log, client_variables, show_stdout=True) as deployment:
                deployment.wait()
    raise GlucastError(f"the schedule has stopped by itself. Its log is {log}")


def _check_input(workspace: Workspace, timetable: Timetable, observer: Observer) -> None:
    """Check the schedule and the settings now, so that no unattended run fails on them."""
    timetable.next_run()
    check_user_families(workspace.params, load_params(workspace.params))
    with notifying(observer):  # This checks the URLs in GLUCAST_NOTIFY.
        pass


def _deployment_name(workspace: Workspace) -> str:
    """Return a name that no other workspace has, even on a server that a team shares."""
    location = f"{socket.gethostname()}:{workspace.root}"
    return f"workspace-{hashlib.sha256(location.encode()).hexdigest()[:8]}"

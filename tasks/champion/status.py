"""How things stand in a workspace. It reads a few files, and starts no tool."""

import time
from datetime import datetime

from glucast.results.metrics import headline_of
from glucast.tasks.champion.timetable import Timetable
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle
from glucast.workspace.ledger import champion, explaining_damage, read_ledger
from glucast.workspace.locks import is_held
from glucast.workspace.params import declare_user_families


def status(workspace: Workspace) -> dict[str, str]:
    """A sentence or two under each heading."""
    declare_user_families(workspace.params)
    current = champion(workspace)
    with explaining_damage():
        facts = _champion(workspace, current) if current else {"Champion": "None yet."}
    return facts | {"Last decision": _decision(workspace), "Schedule": _schedule(workspace)}


def _champion(workspace: Workspace, bundle: Bundle) -> dict[str, str]:
    bundle.verify()
    card, drift = bundle.card, read_ledger(workspace).drift
    errors = {f"h{horizon}": own for horizon, (own, _) in card.mean_rmse_mgdl().items()}
    shown = " and ".join(f"{errors[h]:.2f} at {h[1:]} min" for h in headline_of(list(errors)))
    unusable = f" It cannot be used: {bundle.why_unusable}." if bundle.why_unusable else ""
    learnt_s = datetime.fromisoformat(max(card.fitted_until.values())).timestamp()
    return {
        "Champion": f"{card.title}, for {card.people}. Test RMSE: {shown} (mg/dL).{unusable}",
        "Age": f"It came into this workspace {_ago(bundle.folder.stat().st_mtime)}. The last day "
        f"that it learnt from is {card.last_day}, {_ago(learnt_s)}.",
        "Drift": f"At the last contest: {drift['text']}"
        if drift and drift["model"] == card.id
        else "Not measured yet. `glucast retrain` does so when there are new data.",
    }


def _decision(workspace: Workspace) -> str:
    ledger = read_ledger(workspace)
    if ledger.decision:
        when = datetime.fromisoformat(ledger.decision["time"]).astimezone()
        return f"{when:%Y-%m-%d %H:%M}. {ledger.decision['text']}"
    current = champion(workspace)
    if len(ledger.champions) > 1 or (current and current.card.data_hash != ledger.judged_data):
        return (
            "None is in the ledger. `glucast ui` lists any earlier ones, in the view `decisions`."
        )
    return "None yet."


def _schedule(workspace: Workspace) -> str:
    if (timetable := Timetable.of(workspace)) is None:
        return "None. `glucast schedule --cron EXPR` starts one."
    rule = f"'{timetable.cron}' ({timetable.timezone})"
    last = f" The last began {_ago(timetable.covered_s)}, and {timetable.outcome}."
    last *= timetable.outcome is not None
    if not is_held(workspace.schedule_lock):
        return f"{rule} is stopped, so no run will start.{last}"
    if timetable.due is None:  # An earlier release is serving it.
        return f"{rule} is running.{last}"
    due = datetime.fromisoformat(timetable.due)
    when = f"at {due:%Y-%m-%d %H:%M}" if due.timestamp() > time.time() else "due now"
    return f"{rule}. The next run is {when}.{last}"


def _ago(then_s: float) -> str:
    minutes = max(0, int(time.time() - then_s) // 60)
    if minutes < 120:
        return f"{minutes} min ago"
    return f"{minutes // 60} hours ago" if minutes < 48 * 60 else f"{minutes // (24 * 60)} days ago"

"""The text of `glucast status`. It reads a few files, and starts none of the pipeline's tools."""

import time
from datetime import datetime

from glucast.results.metrics import pick_headline_horizons
from glucast.tasks.champion.timetable import Timetable
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle
from glucast.workspace.ledger import champion, explaining_damage, read_ledger
from glucast.workspace.locks import is_held
from glucast.workspace.params import declare_user_families


def status(workspace: Workspace) -> dict[str, str]:
    """Describe the champion, the last decision and the schedule, with a text for each heading."""
    declare_user_families(workspace.params)
    texts = {"Champion": "None yet."}
    if bundle := champion(workspace):
        with explaining_damage():
            bundle.verify()
            texts = {
                "Champion": _describe_champion(bundle),
                "Age": _describe_age(bundle),
                "Drift": _describe_drift(workspace, bundle),
            }
    texts["Last decision"] = _describe_last_decision(workspace)
    texts["Schedule"] = _describe_schedule(workspace)
    return texts


def _describe_champion(bundle: Bundle) -> str:
    card = bundle.card
    errors = {
        f"h{horizon_min}": f"{rmse_mgdl:.2f} at {horizon_min} min"
        for horizon_min, (rmse_mgdl, _) in card.mean_rmse_mgdl().items()
    }
    headline_errors = " and ".join(
        errors[horizon] for horizon in pick_headline_horizons(list(errors))
    )
    text = f"{card.title}, for {card.people}. Test RMSE: {headline_errors} (mg/dL)."
    if bundle.why_unusable:
        text += f" It cannot be used: {bundle.why_unusable}."
    return text


def _describe_age(bundle: Bundle) -> str:
    card = bundle.card
    last_reading_s = datetime.fromisoformat(max(card.fitted_until.values())).timestamp()
    return (
        f"It came into this workspace {_time_ago(bundle.folder.stat().st_mtime)}. The last day "
        f"that it learnt from is {card.last_day}, {_time_ago(last_reading_s)}."
    )


def _describe_drift(workspace: Workspace, bundle: Bundle) -> str:
    drift = read_ledger(workspace).drift
    if drift and drift["model"] == bundle.card.id:
        return f"At the last contest: {drift['text']}"
    return "Not measured yet. `glucast retrain` does so when there are new data."


def _describe_last_decision(workspace: Workspace) -> str:
    ledger = read_ledger(workspace)
    if ledger.decision:
        decision_time = datetime.fromisoformat(ledger.decision["time"]).astimezone()
        return f"{decision_time:%Y-%m-%d %H:%M}. {ledger.decision['text']}"
    bundle = champion(workspace)
    has_been_replaced = len(ledger.champions) > 1
    has_been_challenged = bundle is not None and bundle.card.data_hash != ledger.judged_data
    if has_been_replaced or has_been_challenged:
        return (
            "None is in the ledger. `glucast ui` lists any earlier ones, in the view `decisions`."
        )
    return "None yet."


def _describe_schedule(workspace: Workspace) -> str:
    timetable = Timetable.read(workspace)
    if timetable is None:
        return "None. `glucast schedule --cron EXPR` starts one."
    schedule = f"'{timetable.cron}' ({timetable.timezone})"
    if not is_held(workspace.schedule_lock):
        text = f"{schedule} is stopped, so no run will start."
    elif timetable.due is None:  # An older release is serving it, and stores no next time.
        text = f"{schedule} is running."
    else:
        due = datetime.fromisoformat(timetable.due)
        when = f"at {due:%Y-%m-%d %H:%M}" if due.timestamp() > time.time() else "due now"
        text = f"{schedule}. The next run is {when}."
    if timetable.outcome is not None:
        text += f" The last began {_time_ago(timetable.covered_s)}, and {timetable.outcome}."
    return text


def _time_ago(timestamp_s: float) -> str:
    minutes = max(0, int(time.time() - timestamp_s) // 60)
    hours = minutes // 60
    if hours < 2:
        return f"{minutes} min ago"
    if hours < 48:
        return f"{hours} hours ago"
    return f"{hours // 24} days ago"

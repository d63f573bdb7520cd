"""Changing the champion: by a contest, by the user's choice, or by a rollback.

Each change is recorded in the same order: its reason in MLflow, then the ledger, then DVC, and last
the registry's alias.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from glucast.errors import GlucastError, InputError
from glucast.tasks.champion import mlflow_versions
from glucast.tasks.champion.challenger import challenger
from glucast.tasks.champion.contest import hold_contest
from glucast.tasks.champion.decisions import Decision, decision_run, versioned_title
from glucast.tasks.champion.verdict import Verdict, drift_sentence
from glucast.tasks.execution.dvc_internals import Pipeline
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tracking.tracker import Tracker, tracking
from glucast.workspace import Workspace, ledger
from glucast.workspace.bundle import Bundle
from glucast.workspace.params import load_params
from glucast.workspace.provenance import data_hash


def challenge(stage: Stage, graph: Pipeline) -> Decision | None:
    """Hold a contest between the champion and the latest run's best model, and act on its verdict.

    Returns None if there is no contest to hold. Either the champion has been judged on these data
    already, or there is no usable champion trained on real data, and `register` will name one.
    """
    workspace = stage.workspace
    current_data = data_hash(workspace)
    ledger.verify_champions(workspace)
    champion = ledger.champion(workspace)
    if champion is None or champion.card.demo or champion.why_unusable:
        return None
    if ledger.read_ledger(workspace).judged_data == current_data:
        return None

    with tracking(workspace) as tracker, challenger(workspace, stage.params) as best:
        if best is None:
            raise GlucastError(f"every family failed: see {workspace.failures}")
        verdict = hold_contest(stage, champion, best)
        titles = {
            "champion": versioned_title(tracker, champion),
            "challenger": versioned_title(tracker, best),
        }
        decision = _decision_from(verdict, titles["champion"], titles["challenger"])
        drift_text = drift_sentence(verdict.figures)
        drift = {"model": champion.card.id, "text": drift_text} if drift_text else None
        with _recording_decision(tracker, workspace, graph, decision, drift) as run_id:
            tracker.log(run_id, titles | {"data_hash": current_data}, verdict.figures)
            if len(verdict.people):
                tracker.log_table(run_id, verdict.people, "people.csv")
            mlflow_versions.add_remark(tracker, best, str(decision))
            if verdict.promoted:
                ledger.make_champion(workspace, best, current_data)
            else:
                ledger.keep_champion(workspace, current_data)
    return decision


def promote(workspace: Workspace, graph: Pipeline, model: str) -> Decision:
    """Make a registered model the champion, with no contest."""
    with (
        tracking(workspace) as tracker,
        mlflow_versions.fetched(tracker, workspace, model) as bundle,
    ):
        _require_usable(bundle)
        title = versioned_title(tracker, bundle)
        decision = Decision("promoted", title, "`glucast promote` chose it")
        # Choosing a model that was trained on the latest data marks those data as judged.
        # Otherwise the next retraining would hold a contest on them, and could undo a rollback.
        is_of_latest_data = bundle.card.data_hash == data_hash(workspace)
        judged_data = bundle.card.data_hash if is_of_latest_data else None
        with _recording_decision(tracker, workspace, graph, decision):
            ledger.make_champion(workspace, bundle, judged_data)
    return decision


def roll_back(workspace: Workspace, graph: Pipeline) -> Decision:
    """Make the previous champion the champion again."""
    previous = ledger.previous_champion(workspace)
    previous.verify()
    _require_usable(previous)
    with tracking(workspace) as tracker:
        title = versioned_title(tracker, previous)
        decision = Decision("rolled back", title, "it was the champion before")
        with _recording_decision(tracker, workspace, graph, decision):
            ledger.drop_champion(workspace)
    return decision


def describe_champion(workspace: Workspace) -> str | None:
    """Name the champion, and also the latest run's best model if that is another one."""
    champion = ledger.champion(workspace)
    if champion is None:
        return None
    params = load_params(workspace.params)
    with tracking(workspace) as tracker, challenger(workspace, params) as best:
        champion_title = versioned_title(tracker, champion)
        if best is None or best.card.id == champion.card.id:
            return champion_title
        advice = f"`glucast promote {best.card.id}` puts it in use"
        if ledger.read_ledger(workspace).judged_data != best.card.data_hash:
            advice = f"`glucast retrain` compares them, and {advice}"
        best_title = versioned_title(tracker, best)
        return f"still {champion_title}. This run's best is {best_title}: {advice}"


def _decision_from(verdict: Verdict, champion_title: str, challenger_title: str) -> Decision:
    if verdict.promoted:
        return Decision("promoted", challenger_title, verdict.reason, verdict.figures)
    reason = f"{verdict.reason}. The challenger is {challenger_title}"
    return Decision("kept", champion_title, reason, verdict.figures)


def _require_usable(bundle: Bundle) -> None:
    if bundle.why_unusable:
        raise InputError(
            f"{bundle.why_unusable}. Restore that first: the model's folder has a copy"
        )


@contextmanager
def _recording_decision(
    tracker: Tracker,
    workspace: Workspace,
    graph: Pipeline,
    decision: Decision,
    drift: dict[str, str] | None = None,
) -> Iterator[str]:
    """Log a decision, let the block carry it out, and then update DVC and the registry's alias."""
    with decision_run(tracker, decision) as run_id:
        yield run_id
        # Version numbers are left out, since they differ between the clones that share the ledger.
        text = re.sub(r" \(version \d+\)", "", str(decision))
        ledger.record_decision(workspace, text, drift)
        graph.record_outputs("register")
        mlflow_versions.mirror(tracker, workspace)

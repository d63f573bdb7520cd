"""Changing the champion. The reason goes to MLflow first, then the ledger, DVC and the alias."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from glucast.errors import GlucastError, InputError
from glucast.tasks.champion import mlflow_versions
from glucast.tasks.champion.challenger import challenger
from glucast.tasks.champion.contest import drift_sentence, hold_contest
from glucast.tasks.champion.decisions import Decision, decision_run, versioned_title
from glucast.tasks.execution.dvc_pipeline import Pipeline
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tracking.tracker import Tracker, tracking
from glucast.workspace import Workspace, ledger
from glucast.workspace.bundle import Bundle
from glucast.workspace.provenance import data_hash


def challenge(stage: Stage, graph: Pipeline) -> Decision | None:
    """Judge the latest run's best model. None if the champion has met these data before.

    None too if there is no usable champion of the user's own data, since `register` then names one.
    """
    workspace, data = stage.workspace, data_hash(stage.workspace)
    ledger.verify_all(workspace)
    current = ledger.champion(workspace)
    if not current or current.card.demo or current.why_unusable:
        return None
    if ledger.read_ledger(workspace).judged_data == data:
        return None
    with tracking(workspace) as tracker, challenger(workspace, stage.params) as best:
        if not best:
            raise GlucastError(f"every family failed: see {workspace.failures}")
        verdict = hold_contest(stage, current, best)
        facts = {
            "champion": versioned_title(tracker, current),
            "challenger": versioned_title(tracker, best),
            "data_hash": data,
        }
        outcome, winner = ("promoted", "challenger") if verdict.promoted else ("kept", "champion")
        loser = "" if verdict.promoted else f". The challenger is {facts['challenger']}"
        decision = Decision(outcome, facts[winner], verdict.reason + loser, verdict.figures)
        sentence = drift_sentence(verdict.figures)
        drift = {"model": current.card.id, "text": sentence} if sentence else None
        with _on_record(tracker, workspace, graph, decision, facts, drift) as run_id:
            if len(verdict.people):
                tracker.log_table(run_id, verdict.people, "people.csv")
            mlflow_versions.add_remark(tracker, best, str(decision))
            if verdict.promoted:
                ledger.make_champion(workspace, best, data)
            else:
                ledger.keep_champion(workspace, data)
    return decision


def promote(workspace: Workspace, graph: Pipeline, model: str) -> Decision:
    with (
        tracking(workspace) as tracker,
        mlflow_versions.fetched(tracker, workspace, model) as chosen,
    ):
        _require_usable(chosen)
        decision = Decision(
            "promoted", versioned_title(tracker, chosen), "`glucast promote` chose it"
        )
        with _on_record(tracker, workspace, graph, decision, {}):
            # A model of the latest data settles them, so that no contest undoes a later rollback.
            data = chosen.card.data_hash
            ledger.make_champion(workspace, chosen, data if data == data_hash(workspace) else None)
    return decision


def roll_back(workspace: Workspace, graph: Pipeline) -> Decision:
    earlier = ledger.predecessor(workspace)
    earlier.verify()
    _require_usable(earlier)
    with tracking(workspace) as tracker:
        decision = Decision(
            "rolled back", versioned_title(tracker, earlier), "it was the champion before"
        )
        with _on_record(tracker, workspace, graph, decision, {}):
            ledger.drop_champion(workspace)
    return decision


def standing(stage: Stage) -> str | None:
    """A line on the champion, and on the latest run's best model if that is another."""
    workspace = stage.workspace
    if (current := ledger.champion(workspace)) is None:
        return None
    with tracking(workspace) as tracker, challenger(workspace, stage.params) as best:
        if best is None or best.card.id == current.card.id:
            return versioned_title(tracker, current)
        fresh = ledger.read_ledger(workspace).judged_data != best.card.data_hash
        contest = "`glucast retrain` compares them, and " if fresh else ""
        in_use, latest = versioned_title(tracker, current), versioned_title(tracker, best)
        return (
            f"still {in_use}. This run's best is {latest}: "
            f"{contest}`glucast promote {best.card.id}` puts it in use"
        )


def _require_usable(bundle: Bundle) -> None:
    if bundle.why_unusable:
        raise InputError(
            f"{bundle.why_unusable}. Restore that first: the model's folder has a copy"
        )


@contextmanager
def _on_record(
    tracker: Tracker,
    workspace: Workspace,
    graph: Pipeline,
    decision: Decision,
    facts: dict[str, str],
    drift: dict[str, str] | None = None,
) -> Iterator[str]:
    """Log a decision, let the caller carry it out, and then bring DVC and the alias in step."""
    with decision_run(tracker, decision) as run_id:
        tracker.log(run_id, facts, decision.figures)
        yield run_id
        ledger.note_decision(workspace, re.sub(r" \(version \d+\)", "", str(decision)), drift)
        graph.record_outputs("register")
        mlflow_versions.mirror(tracker, workspace)

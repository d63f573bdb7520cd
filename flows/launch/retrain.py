"""The commands `glucast retrain`, `glucast promote` and `glucast rollback`.

Most nightly retrainings find no new data, and then none of the pipeline's tools is started. So the
modules that import those tools are imported only where they are needed.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from glucast.errors import InputError
from glucast.observer import Observer
from glucast.read_options import ReadOptions
from glucast.tasks.cohort.raw_data import (
    enclosing_source,
    raw_data_with_updates,
    remember_source,
    remembered_source,
)
from glucast.workspace import Workspace
from glucast.workspace.ledger import read_ledger
from glucast.workspace.locks import lock_workspace
from glucast.workspace.params import (
    check_user_families,
    declare_user_families,
    load_group,
    load_params,
    revise_params,
)
from glucast.workspace.params.schema import RetrainingSettings
from glucast.workspace.provenance import data_hash

if TYPE_CHECKING:
    from glucast.tasks.champion.decisions import Decision
    from glucast.tasks.cohort.reading import Cohort
    from glucast.tasks.execution.dvc_internals import Pipeline


def retrain(
    workspace: Workspace, data: str | None, observer: Observer, changes: Sequence[str] = ()
) -> str:
    """Retrain with any new data, and compare the new model with the champion.

    New data are looked for in `data`, or else in the last source. `changes` are `KEY=VALUE`, for
    params.yaml. Returns a few lines on what happened.
    """
    require_workspace(workspace)
    with lock_workspace(workspace), ExitStack() as stack:
        source = data or remembered_source(workspace)
        options = _read_options(workspace, changes)
        updates = (
            raw_data_with_updates(workspace, source, options, observer.warn)
            if source
            else nullcontext()
        )
        cohort = None
        with updates as new_raw_data:
            if new_raw_data or changes or _has_unfinished_work(workspace):
                preparation = _prepared_cohort(workspace, source, new_raw_data, changes, observer)
                cohort = stack.enter_context(preparation)
        if data and not enclosing_source(workspace, data):
            remember_source(workspace, data)
        if cohort:
            return _run_flow(workspace, cohort, observer)
    if source:
        return "No new data, so nothing to do."
    return (
        "No new data, so nothing to do. It has no source yet: give one with `glucast retrain DATA`."
    )


def promote(workspace: Workspace, model: str | int) -> "Decision":
    """Make a registered model the champion, given its id or its version number."""
    from glucast.tasks.champion import promotion

    with _locked_pipeline(workspace) as graph:
        return promotion.promote(workspace, graph, str(model))


def roll_back(workspace: Workspace) -> "Decision":
    """Go back to the previous champion."""
    from glucast.tasks.champion import promotion

    with _locked_pipeline(workspace) as graph:
        return promotion.roll_back(workspace, graph)


def require_workspace(workspace: Workspace) -> None:
    """Raise an error unless the folder has been made a workspace."""
    if not (workspace.params.exists() and workspace.graph.exists()):
        raise InputError(
            f"{workspace.root}: is not a workspace. Use `glucast run DATA` first, or give --workdir"
        )


def _read_options(workspace: Workspace, changes: Sequence[str]) -> ReadOptions:
    """Return the settings for reading data. Other settings are validated only if any is changed."""
    if not changes:
        return load_group(workspace.params, "input", ReadOptions)
    params, _ = revise_params(workspace.params, changes)
    return params.input


def _has_unfinished_work(workspace: Workspace) -> bool:
    """Tell whether the workspace's data still await their contest, or a promotion was cut short."""
    if workspace.has_user_data and data_hash(workspace) != read_ledger(workspace).judged_data:
        return True
    return workspace.unmirrored.exists()


@contextmanager
def _prepared_cohort(
    workspace: Workspace,
    source: str | None,
    new_raw_data: Path | None,
    changes: Sequence[str],
    observer: Observer,
) -> Iterator["Cohort"]:
    """Check the settings and the data, then write them to the workspace, and give the cohort."""
    from glucast.flows.launch import preparation
    from glucast.tasks.execution.scaffold import revised_graph, scaffold

    preparation.require_raw_data(workspace)
    params, params_text = revise_params(workspace.params, changes)
    check_user_families(workspace.params, params)
    graph_text = revised_graph(workspace)
    preparation.check_pretrained_weights(workspace, params, observer)
    with preparation.checked_data(workspace, new_raw_data, params, observer) as cohort:
        scaffold(workspace, params_text, graph_text)
        if new_raw_data:
            preparation.replace_raw_data(workspace, new_raw_data, cohort.files, observer)
        preparation.protect_patient_data(workspace, source, params.input, observer)
        yield cohort


def _run_flow(workspace: Workspace, cohort: "Cohort", observer: Observer) -> str:
    """Run the stale stages and the contest, and return a few lines on the outcome."""
    from glucast.flows.context import FlowContext
    from glucast.flows.launch.preparation import warm_up_steps
    from glucast.flows.runtime.prefect_server import prefect_server

    warm_up = warm_up_steps(workspace, load_params(workspace.params).families)
    with prefect_server(workspace, observer, while_starting=warm_up):
        from glucast.flows.retraining import retraining
        from glucast.tasks.champion.promotion import describe_champion

        decision = retraining(str(workspace.root), FlowContext(workspace, observer, cohort))
    if decision is None:
        return f"Champion: {describe_champion(workspace)}"
    return _report_decision(workspace, decision, observer)


def _report_decision(workspace: Workspace, decision: "Decision", observer: Observer) -> str:
    """Tell the observer of a promotion, of new people and of drift, and return the text to show."""
    from glucast.tasks.champion.verdict import drift_sentence

    if decision.outcome == "promoted":
        observer.news("a new champion", str(decision))
    if new_people := decision.figures["new_people"]:
        observer.warn(f"people who are new to the defending champion: {new_people:g}")
    drift_text = drift_sentence(decision.figures)
    if drift_text is None:
        return str(decision)
    drift_pct = decision.figures["drift/champion_pct"]
    if drift_pct > load_group(workspace.params, "retraining", RetrainingSettings).drift_pct:
        observer.warn(f"the defending champion's error has drifted up by {drift_pct:.0f}%")
        observer.news("drift", f"The defending champion's {drift_text}")
    return f"{decision}\nDrift: the defending champion's {drift_text}"


@contextmanager
def _locked_pipeline(workspace: Workspace) -> Iterator["Pipeline"]:
    from glucast.tasks.execution.dvc_internals import open_pipeline

    require_workspace(workspace)
    declare_user_families(workspace.params)
    with lock_workspace(workspace), open_pipeline(workspace) as graph:
        yield graph

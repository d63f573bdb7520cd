"""Retraining, and changing the champion by hand. With no new data, no pipeline tool is started."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from glucast.errors import InputError
from glucast.observer import Observer
from glucast.read_options import ReadOptions
from glucast.tasks.cohort.raw_data import (
    enclosing_source,
    remember_source,
    remembered_source,
    with_news,
)
from glucast.tasks.execution.stage import Run
from glucast.workspace import Workspace
from glucast.workspace.ledger import read_ledger
from glucast.workspace.locks import alone_in
from glucast.workspace.params import (
    RetrainingSettings,
    declare_user_families,
    load_group,
    revise_params,
)
from glucast.workspace.provenance import data_hash

if TYPE_CHECKING:
    from glucast.tasks.champion.decisions import Decision
    from glucast.tasks.cohort.reading import Cohort
    from glucast.tasks.execution.dvc_pipeline import Pipeline


def retrain(
    workspace: Workspace, data: str | None, observer: Observer, changes: Sequence[str] = ()
) -> str:
    """Take in what is new in `data`, or in the last source, and judge the model that it gives.

    `changes` are `KEY=VALUE`, for params.yaml. Gives an account of what happened.
    """
    require_workspace(workspace)
    with alone_in(workspace), ExitStack() as stack:
        source = data or remembered_source(workspace)
        options = load_group(workspace.params, "input", ReadOptions)
        if changes:
            options = revise_params(workspace.params, changes)[0].input
        fetch = with_news(workspace, source, options, observer.warn) if source else nullcontext()
        with fetch as news:
            due = bool(news or changes) or _is_unsettled(workspace)
            cohort = (
                stack.enter_context(_prepared(workspace, source, news, changes, observer))
                if due
                else None
            )
        if data and not enclosing_source(workspace, data):
            remember_source(workspace, data)
        if not due:
            hint = "" if source else " It has no source yet: give one with `glucast retrain DATA`."
            return f"No new data, so nothing to do.{hint}"

        from glucast.flows.runtime.prefect_server import prefect_server

        with prefect_server(workspace, observer):
            from glucast.flows.retraining import retraining

            decision, standing = retraining(str(workspace.root), Run(workspace, observer, cohort))
    if decision is None:
        return f"Champion: {standing}"
    if decision.outcome == "promoted":
        observer.news("a new champion", str(decision))
    if newcomers := decision.figures["new_people"]:
        observer.warn(f"people who are new to the defending champion: {newcomers:g}")
    return "\n".join([str(decision), *_drift(workspace, decision.figures, observer)])


def promote(workspace: Workspace, model: str | int) -> "Decision":
    from glucast.tasks.champion import promotion

    with _opened(workspace) as graph:
        return promotion.promote(workspace, graph, str(model))


def roll_back(workspace: Workspace) -> "Decision":
    from glucast.tasks.champion import promotion

    with _opened(workspace) as graph:
        return promotion.roll_back(workspace, graph)


def require_workspace(workspace: Workspace) -> None:
    if not (workspace.params.exists() and workspace.graph.exists()):
        raise InputError(
            f"{workspace.root}: is not a workspace. Use `glucast run DATA` first, or give --workdir"
        )


@contextmanager
def _opened(workspace: Workspace) -> Iterator["Pipeline"]:
    from glucast.tasks.execution.dvc_pipeline import open_pipeline

    require_workspace(workspace)
    declare_user_families(workspace.params)
    with alone_in(workspace), open_pipeline(workspace) as graph:
        yield graph


def _is_unsettled(workspace: Workspace) -> bool:
    """Whether the champion has yet to meet the workspace's data, or a promotion was cut short."""
    unjudged = (
        workspace.has_user_data and data_hash(workspace) != read_ledger(workspace).judged_data
    )
    return unjudged or workspace.unmirrored.exists()


@contextmanager
def _prepared(
    workspace: Workspace,
    source: str | None,
    news: Path | None,
    changes: Sequence[str],
    observer: Observer,
) -> Iterator["Cohort"]:
    from glucast.flows.launch.run import (
        check_pretrained,
        checked_data,
        keep_private,
        require_raw,
        take_in,
    )
    from glucast.tasks.execution.scaffold import revised_graph, scaffold

    require_raw(workspace)
    params, params_text = revise_params(workspace.params, changes)
    graph_text = revised_graph(workspace)
    check_pretrained(workspace, params, observer)
    with checked_data(workspace, news, params, observer) as cohort:
        scaffold(workspace, params_text, graph_text)
        if news:
            take_in(workspace, news, cohort.files, observer)
        keep_private(workspace, source, params.input, observer)
        yield cohort


def _drift(workspace: Workspace, figures: dict[str, float], observer: Observer) -> Iterator[str]:
    from glucast.tasks.champion.contest import drift_sentence

    if sentence := drift_sentence(figures):
        drift = figures["drift/champion_pct"]
        if drift > load_group(workspace.params, "retraining", RetrainingSettings).drift_pct:
            observer.warn(f"the defending champion's error has drifted up by {drift:.0f}%")
            observer.news("drift", f"The defending champion's {sentence}")
        yield f"Drift: the defending champion's {sentence}"

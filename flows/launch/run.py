"""The command `glucast run`. It checks all of its input before it changes the workspace."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from glucast.flows.context import FlowContext
from glucast.flows.launch.preparation import (
    check_pretrained_weights,
    checked_data,
    protect_patient_data,
    replace_raw_data,
    require_raw_data,
    warm_up_steps,
)
from glucast.flows.runtime.prefect_server import prefect_server
from glucast.flows.staleness import cache_champion_line, champion_line_if_up_to_date
from glucast.observer import Observer
from glucast.readers.formats.nightscout.download import download_site
from glucast.readers.formats.nightscout.site import is_url
from glucast.tasks.cohort.raw_data import remember_source, remembered_source
from glucast.tasks.execution.dvc_internals import open_pipeline
from glucast.tasks.execution.scaffold import revised_graph, scaffold
from glucast.tasks.execution.stage import RunLabel
from glucast.workspace import Workspace
from glucast.workspace.locks import lock_workspace
from glucast.workspace.params import check_user_families, revise_params
from glucast.workspace.params.schema import Params


def run(
    workspace: Workspace,
    data: str | Path | None,
    changes: Sequence[str],
    observer: Observer,
    label: RunLabel | None = None,
) -> str | None:
    """Bring a workspace up to date, and return a line on the champion if it has one.

    `data` replaces the workspace's own data. `changes` are `KEY=VALUE`, for params.yaml.
    """
    params, params_text = revise_params(workspace.params, changes)
    check_user_families(workspace.params, params)
    graph_text = revised_graph(workspace)
    label = label or RunLabel()
    with ExitStack() as stack:
        path = Path(data) if data else None
        if is_url(data):
            path = stack.enter_context(
                download_site(str(data), params.input.site_days, observer.warn)
            )
        check_pretrained_weights(workspace, params, observer)

        # Reading the data and starting Prefect take seconds, so first see if there is any work.
        if not data and not changes and label.is_empty and workspace.graph_lock.exists():
            require_raw_data(workspace)
            with lock_workspace(workspace, new_dvc=True):
                scaffold(workspace, params_text, graph_text)
                champion_line = _finish_if_up_to_date(workspace, params, observer)
            if champion_line is not None:
                return champion_line or None

        cohort = stack.enter_context(checked_data(workspace, path, params, observer))
        stack.enter_context(lock_workspace(workspace, new_dvc=True))
        scaffold(workspace, params_text, graph_text)
        if data and path:
            replace_raw_data(workspace, path, cohort.files, observer)
            remember_source(workspace, data)
        # This is done on every run, since the user may run `git init` after importing the data.
        protect_patient_data(workspace, remembered_source(workspace), params.input, observer)
        return _run_flow(FlowContext(workspace, observer, cohort, label), params)


def _finish_if_up_to_date(workspace: Workspace, params: Params, observer: Observer) -> str | None:
    """If no stage has work to do, tell the observer, and return the line on the champion.

    The line is empty if there is no champion. None means that some stage has work to do.
    """
    with open_pipeline(workspace) as graph:
        champion_line = champion_line_if_up_to_date(workspace, graph)
    if champion_line is not None:
        for name in graph.stage_names:
            observer.up_to_date(name)
        protect_patient_data(workspace, remembered_source(workspace), params.input, observer)
    return champion_line


def _run_flow(context: FlowContext, params: Params) -> str | None:
    workspace = context.workspace
    warm_up = warm_up_steps(workspace, params.families)
    with prefect_server(workspace, context.observer, while_starting=warm_up):
        from glucast.flows.pipeline import pipeline

        champion_line = pipeline(str(workspace.root), context)
    cache_champion_line(workspace, champion_line or "")
    return champion_line

"""A whole run: check everything, only then change the workspace, and start the flow."""

from collections.abc import Sequence
from pathlib import Path

from glucast.errors import InputError
from glucast.flows.observer import Observer
from glucast.flows.server import prefect_server
from glucast.readers import nightscout
from glucast.readers.nightscout.site import is_url
from glucast.readers.quality import inspect_logs
from glucast.tasks.ingest import read_cohort
from glucast.tasks.params import revise_params
from glucast.tasks.scaffold import alone_in, import_data, revised_graph, scaffold
from glucast.tasks.workspace import Workspace


def run(
    workspace: Workspace, data: str | Path | None, changes: Sequence[str], observer: Observer
) -> None:
    """Bring a workspace up to date with `data`, or its own, and `KEY=VALUE` changes."""
    params, params_text = revise_params(workspace.params, changes)
    if is_url(data):
        with nightscout.downloaded(str(data), params.input.site_days) as folder:
            return run(workspace, folder, changes, observer)
    data, graph_text = Path(data) if data else None, revised_graph(workspace)
    source = data or (workspace.raw if workspace.has_own_data else None)
    if not data and workspace.raw_pointer.exists() and not workspace.raw.exists():
        raise InputError(f"{workspace.raw}: is missing. Use `dvc pull`, or give DATA again")
    with observer.step("check data" if source else "simulate"):
        cohort = read_cohort(source, params)
    for warning in cohort.source.warnings:
        observer.warn(warning)
    for report in inspect_logs(cohort.source.logs) if source else ():
        if report.warnings and report.subject not in cohort.skipped:
            observer.warn(f"{report.subject}: {'; '.join(report.warnings)}")

    with alone_in(workspace):
        scaffold(workspace, params_text, graph_text)
        if data and (kept := import_data(workspace, data, cohort.source.files)):
            observer.warn(f"the new data replaces earlier raw files, which are kept in {kept}")
        with prefect_server(workspace, observer):
            from glucast.flows.pipeline import pipeline

            pipeline(str(workspace.root), observer)
    return None

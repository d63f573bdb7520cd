"""A whole run: check everything, only then change the workspace, and start the flow."""

from collections.abc import Sequence
from pathlib import Path

from glucast.errors import InputError
from glucast.flows.observer import Observer
from glucast.flows.server import prefect_server
from glucast.tasks.ingest import Cohort, read_cohort
from glucast.tasks.params import revise_params
from glucast.tasks.scaffold import alone_in, import_data, revised_graph, scaffold
from glucast.tasks.workspace import Workspace

MOST_NAMES = 5


def run(
    workspace: Workspace, data: Path | None, changes: Sequence[str], observer: Observer
) -> None:
    """Bring a workspace up to date with `data`, or its own, and `KEY=VALUE` changes."""
    params, params_text = revise_params(workspace.params, changes)
    graph_text = revised_graph(workspace)
    source = data or (workspace.raw if workspace.has_own_data else None)
    if not data and workspace.raw_pointer.exists() and not workspace.raw.exists():
        raise InputError(f"{workspace.raw}: is missing. Use `dvc pull`, or give DATA again")
    with observer.step("check data" if source else "simulate"):
        cohort = read_cohort(source, params)
    _warn_about(cohort, observer)

    with alone_in(workspace):
        scaffold(workspace, params_text, graph_text)
        if data and (kept := import_data(workspace, data, cohort.files)):
            observer.warn(f"the new data replaces earlier raw files, which are kept in {kept}")
        with prefect_server(workspace, observer):
            from glucast.flows.pipeline import pipeline

            pipeline(str(workspace.root), observer)


def _warn_about(cohort: Cohort, observer: Observer) -> None:
    if names := [path.name for path in cohort.passed_over]:
        more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
        observer.warn(f"passed over, as in no known format: {', '.join(names[:MOST_NAMES])}{more}")
    for subject, faults in cohort.warnings.items():
        if faults:
            observer.warn(f"{subject}: {'; '.join(faults)}")

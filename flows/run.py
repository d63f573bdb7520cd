"""A whole run: check everything, only then change the workspace, and start the flow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from glucast.errors import GlucastError, InputError
from glucast.flows.observer import Observer
from glucast.flows.server import prefect_server
from glucast.tasks.ingest import Cohort, read_cohort
from glucast.tasks.params import revise_params
from glucast.tasks.scaffold import import_data, revised_graph, scaffold
from glucast.tasks.workspace import Workspace

MOST_NAMES = 5


def run(
    workspace: Workspace, data: Path | None, changes: Sequence[str], observer: Observer
) -> None:
    """Bring a workspace up to date with `data`, or its own, and `KEY=VALUE` changes."""
    if workspace.root.exists() and not workspace.root.is_dir():
        raise InputError(f"--workdir {workspace.root}: is a file. Name a folder")
    params, params_text = revise_params(workspace.params, changes)
    graph_text = revised_graph(workspace)
    if data is None and not workspace.raw.exists():
        raise InputError(
            f"{workspace.raw}: there is no data yet. Name a file or folder: glucast run DATA"
        )
    observer.started("check data")
    cohort = read_cohort(data or workspace.raw, params)
    observer.finished("check data")
    _warn_about(cohort, observer)

    with _alone_in(workspace):
        scaffold(workspace, params_text, graph_text)
        if data and (kept := import_data(workspace, data, cohort.files)):
            observer.warn(f"the new data replaces earlier raw files, which are kept in {kept}")
        observer.started("start Prefect")
        with prefect_server(workspace) as url:
            # Prefect reads its home folder on import, so this comes after the server sets it.
            from prefect.settings import PREFECT_API_URL, temporary_settings

            from glucast.flows.pipeline import pipeline

            observer.finished("start Prefect")
            with temporary_settings({PREFECT_API_URL: url}):
                pipeline(str(workspace.root), observer)


def _warn_about(cohort: Cohort, observer: Observer) -> None:
    if names := [path.name for path in cohort.passed_over]:
        more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
        observer.warn(f"passed over, as in no known format: {', '.join(names[:MOST_NAMES])}{more}")
    for subject, faults in cohort.warnings.items():
        if faults:
            observer.warn(f"{subject}: {'; '.join(faults)}")


@contextmanager
def _alone_in(workspace: Workspace) -> Iterator[None]:
    workspace.run_lock.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(workspace.run_lock).acquire(blocking=False)
    except Timeout:
        raise GlucastError(f"another run is using {workspace.root}. Wait for it to end") from None
    with lock:
        yield

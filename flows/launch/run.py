"""A whole run: check everything, only then change the workspace, and start the flow."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from glucast.errors import InputError
from glucast.files import decode
from glucast.flows.launch.idle import settle, standing_if_idle
from glucast.flows.runtime.prefect_server import prefect_server
from glucast.models.families.pretrained import Pretrained, read_weights
from glucast.models.policies.risk import Risk
from glucast.observer import Observer
from glucast.read_options import ReadOptions
from glucast.readers import known_files
from glucast.readers.formats.nightscout.download import downloaded
from glucast.readers.formats.nightscout.site import is_url
from glucast.tasks.cohort.raw_data import (
    import_data,
    remember_source,
    remembered_source,
)
from glucast.tasks.cohort.reading import Cohort, read_cohort
from glucast.tasks.execution.parallel import stream
from glucast.tasks.execution.scaffold import revised_graph, scaffold
from glucast.tasks.execution.stage import Label, Run
from glucast.workspace import Workspace
from glucast.workspace.git import hide_exports
from glucast.workspace.locks import alone_in
from glucast.workspace.old_secrets import warn_of_secrets
from glucast.workspace.params import Params, revise_params


def run(
    workspace: Workspace,
    data: str | Path | None,
    changes: Sequence[str],
    observer: Observer,
    label: Label | None = None,
) -> str | None:
    """Bring a workspace up to date with `data`, or its own, and `KEY=VALUE` changes.

    Gives a line on the champion.
    """
    params, params_text = revise_params(workspace.params, changes)
    graph_text = revised_graph(workspace)
    label = label or Label()
    with ExitStack() as stack:
        path = Path(data) if data else None
        if is_url(data):
            path = stack.enter_context(downloaded(str(data), params.input.site_days, observer.warn))
        check_pretrained(workspace, params, observer)
        if not (data or changes) and label == Label() and workspace.graph_lock.exists():
            require_raw(workspace)
            with alone_in(workspace, new_dvc=True):
                scaffold(workspace, params_text, graph_text)
                if (line := standing_if_idle(Run(workspace, observer, None))) is not None:
                    keep_private(workspace, remembered_source(workspace), params.input, observer)
                    return line or None
        cohort = stack.enter_context(checked_data(workspace, path, params, observer))

        stack.enter_context(alone_in(workspace, new_dvc=True))
        scaffold(workspace, params_text, graph_text)
        if data and path:
            take_in(workspace, path, cohort.files, observer)
            remember_source(workspace, data)
        # On every run, since `git init` may come after the data.
        keep_private(workspace, remembered_source(workspace), params.input, observer)
        with prefect_server(workspace, observer):
            from glucast.flows.pipeline import pipeline

            line = pipeline(str(workspace.root), Run(workspace, observer, cohort, label))
        return settle(workspace, line or "") or None


@contextmanager
def checked_data(
    workspace: Workspace, data: Path | None, params: Params, observer: Observer
) -> Iterator[Cohort]:
    """Read `data`, or the workspace's own, and warn of its faults.

    That is done on this machine, since a cluster need not see either it or the temporary folder.
    """
    source = data or (workspace.raw if workspace.has_user_data else None)
    if not data:
        require_raw(workspace)
    parallel_map = partial(stream, workers=params.workers, progress=observer.advanced)
    with TemporaryDirectory(prefix="glucast-") as folder:
        with observer.step("check data" if source else "simulate"):
            cohort = read_cohort(source, params, Path(folder), parallel_map)
        for warning in cohort.warnings:
            observer.warn(warning)
        for report in cohort.quality if source else ():
            if report.warnings and report.subject not in cohort.skipped:
                observer.warn(f"{report.subject}: {'; '.join(report.warnings)}")
        yield cohort


def check_pretrained(workspace: Workspace, params: Params, observer: Observer) -> None:
    """An older workspace keeps its families. It is told once, as a run adds the new setting."""
    if params.user_weights:
        read_weights(workspace.root / params.user_weights)
    if params.alarms.weights:
        Risk.pretrained(workspace.root / params.alarms.weights)
    is_news = workspace.params.exists() and "pretrained" not in decode(
        workspace.params.read_bytes()
    )
    if is_news and Pretrained.name not in params.families:
        observer.note(
            "New workspaces also run `pretrained`, a model that glucast ships. To use it here, add "
            "it to `families` in params.yaml."
        )


def require_raw(workspace: Workspace) -> None:
    if workspace.raw_pointer.exists() and not workspace.raw.exists():
        raise InputError(f"{workspace.raw}: is missing. Use `dvc pull`, or `glucast run DATA`")


def take_in(workspace: Workspace, data: Path, files: list[Path], observer: Observer) -> None:
    if kept := import_data(workspace, data, files):
        observer.warn(f"the new data replaces earlier raw files, which are kept in {kept}")


def keep_private(
    workspace: Workspace, source: str | None, options: ReadOptions, observer: Observer
) -> None:
    files = []
    if source and not is_url(source):
        with suppress(InputError):  # It may have been moved or emptied since.
            files = known_files(Path(source), options)
    if tracked := hide_exports(workspace, files):
        observer.warn(
            f"git already tracks patient data, such as {tracked[0]}. Remove it from the "
            "repository and its history before you share that"
        )
    warn_of_secrets(workspace, observer.warn)

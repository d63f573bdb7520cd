"""The steps that `run`, `retrain` and `pretrain` share before their flows start."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from glucast.compat.first_graph import note_on_pretrained
from glucast.errors import InputError
from glucast.models import family
from glucast.models.families.pretrained import read_weights
from glucast.models.policies.risk import Risk
from glucast.observer import Observer
from glucast.read_options import ReadOptions
from glucast.readers import known_files
from glucast.readers.formats.nightscout.site import is_url
from glucast.tasks.cohort.raw_data import import_data
from glucast.tasks.cohort.reading import Cohort, read_cohort
from glucast.tasks.execution.parallel import stream
from glucast.tasks.execution.stage import FAMILY_STAGES, SHARED_STAGES, stage_module
from glucast.workspace import Workspace
from glucast.workspace.git import hide_exports
from glucast.workspace.params.schema import Params
from glucast.workspace.stored_secrets import warn_of_secrets


def check_pretrained_weights(workspace: Workspace, params: Params, observer: Observer) -> None:
    """Open any weights that params.yaml names, so that a bad file is found before the work."""
    if params.user_weights:
        read_weights(workspace.root / params.user_weights)
    if params.alarms.weights:
        Risk.pretrained(workspace.root / params.alarms.weights)
    if note := note_on_pretrained(workspace, params.families):
        observer.note(note)


def require_raw_data(workspace: Workspace) -> None:
    """Raise an error if DVC knows of raw data that have not been pulled."""
    if workspace.raw_pointer.exists() and not workspace.raw.exists():
        raise InputError(f"{workspace.raw}: is missing. Use `dvc pull`, or `glucast run DATA`")


@contextmanager
def checked_data(
    workspace: Workspace, data: Path | None, params: Params, observer: Observer
) -> Iterator[Cohort]:
    """Read `data`, or the workspace's own, into a temporary folder, and warn of its faults.

    The work stays on this machine even with a cluster, whose workers may not see the data or that
    folder.
    """
    source = data
    if source is None:
        require_raw_data(workspace)
        source = workspace.raw if workspace.has_user_data else None
    parallel_map = partial(stream, workers=params.workers, progress=observer.advanced)
    with TemporaryDirectory(prefix="glucast-") as folder:
        with observer.step("check data" if source else "simulate"):
            cohort = read_cohort(source, params, Path(folder), parallel_map)
        for warning in cohort.warnings:
            observer.warn(warning)
        for report in cohort.quality:
            if source and report.warnings and report.subject not in cohort.skipped:
                observer.warn(f"{report.subject}: {'; '.join(report.warnings)}")
        yield cohort


def replace_raw_data(
    workspace: Workspace, data: Path, files: list[Path], observer: Observer
) -> None:
    """Copy files of `data` into data/raw, and say where any that they displace have gone."""
    backup_folder = import_data(workspace, data, files)
    if backup_folder:
        observer.warn(f"the new data replaces earlier raw files, which are kept in {backup_folder}")


def protect_patient_data(
    workspace: Workspace, source: str | None, options: ReadOptions, observer: Observer
) -> None:
    """Have git ignore the source's files, and warn of patient data or secrets that are exposed."""
    files = []
    if source and not is_url(source):
        with suppress(InputError):  # The source may have been moved or emptied since.
            files = known_files(Path(source), options)
    tracked_files = hide_exports(workspace, files)
    if tracked_files:
        observer.warn(
            f"git already tracks patient data, such as {tracked_files[0]}. Remove it from the "
            "repository and its history before you share that"
        )
    warn_of_secrets(workspace, observer.warn)


def warm_up_steps(workspace: Workspace, families: list[str]) -> list[Callable[[], object]]:
    """List slow work that a run will need, and that can be done while Prefect's server starts."""
    modules = ["glucast.flows.pipeline", *map(stage_module, (*FAMILY_STAGES, *SHARED_STAGES))]
    return [
        partial(_open_mlflow, workspace),
        *(partial(import_module, module) for module in modules),
        *(partial(family, name) for name in families),
    ]


def _open_mlflow(workspace: Workspace) -> None:
    """Import MLflow, and create its database if the workspace has none."""
    from glucast.tasks.tracking.tracker import tracking

    with tracking(workspace):
        pass

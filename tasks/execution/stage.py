"""Running one stage, in the same way for DVC and for Prefect.

A stage's name is a verb, such as `ingest`, or a verb and a family, such as `train@arx`.
"""

import importlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from glucast.compat.first_graph import current_stage_name, write_ensemble_placeholder
from glucast.errors import InputError
from glucast.models import family_names, user_families
from glucast.tasks.execution.cluster import stream_on_cluster
from glucast.tasks.execution.failures import (
    FailureLog,
    current_log,
    explaining_out_of_memory,
    log_traceback,
    logging_failures,
)
from glucast.tasks.execution.lineage import write_input_hashes
from glucast.tasks.execution.parallel import Item, Progress, Result, stream
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.params import load_params
from glucast.workspace.params.schema import Params

if TYPE_CHECKING:
    from glucast.tasks.cohort.reading import Cohort

SHARED_STAGES = (
    "fingerprint",
    "ingest",
    "fill",
    "window",
    "ensemble",
    "fit_alarms",
    "replay",
    "evaluate",
    "report",
    "track",
    "register",
)
FAMILY_STAGES = ("search", "train", "forecast")
PRETRAINING_STAGES = ("pretrain_search", "pretrain_train", "pretrain_risk", "pretrain_track")
MAX_NAME_CHARACTERS = 250
MAX_NOTE_CHARACTERS = 2000


@dataclass(frozen=True)
class Stage:
    """The argument of each stage's `run` function: its settings, and a way to work in parallel."""

    workspace: Workspace
    params: Params
    family: str
    """Empty in the stages that all families share."""
    progress: Progress
    cohort: "Cohort | None" = None
    """The workspace's data, if this process has read them already."""

    def each(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Call `work` on each item in parallel, and return the results in order."""
        return list(self.stream(work, items))

    def stream(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """Call `work` on each item in parallel, and yield the results in order as they come."""
        work = partial(_run_in_worker, dict(user_families.declared), current_log.get(), work)
        address = self.params.cluster
        # A single item, such as a pooled model's fit, stays on this machine and can use every core.
        if address and len(items) > 1:
            return stream_on_cluster(work, items, address, self.workspace.params, self.progress)
        return stream(work, items, self.params.workers, self.progress)


def _run_in_worker(
    declared_families: dict[str, user_families.UserFamily],
    log: FailureLog | None,
    work: Callable[[Item], Result],
    item: Item,
) -> Result:
    """Declare the user's families and set the failure log, and then call `work` on one item.

    Both are passed in, since a worker does not read params.yaml.
    """
    user_families.declare(declared_families)
    with logging_failures(log):
        return work(item)


@dataclass(frozen=True)
class RunLabel:
    """The name and the note that a user gives a run, with `--name` and `--note`."""

    name: str | None = None
    note: str | None = None

    def __post_init__(self) -> None:
        _check_length("--name", self.name, MAX_NAME_CHARACTERS)
        _check_length("--note", self.note, MAX_NOTE_CHARACTERS)

    @property
    def is_empty(self) -> bool:
        """Whether the user gave neither."""
        return self.name is None and self.note is None


def _check_length(option: str, text: str | None, max_characters: int) -> None:
    if text and len(text) > max_characters:
        raise InputError(f"{option} has {len(text)} characters. The most is {max_characters}")


@dataclass(frozen=True)
class Failure:
    """One model's failure for one person, as failures.json lists it."""

    model: str
    subject: str
    stage: str
    reason: str


def run_stage(
    workspace: Workspace, name: str, progress: Progress, cohort: "Cohort | None" = None
) -> None:
    """Run a stage by its name in dvc.yaml, such as `ingest` or `train@arx`."""
    name = current_stage_name(name)
    params = load_params(workspace.params)  # This declares the user's families, for the check.
    _check_stage_name(name)
    verb, _, family = name.partition("@")
    if family == ENSEMBLE:
        write_ensemble_placeholder(workspace, verb)
        return
    stage = Stage(workspace, params, family, progress, cohort)
    with logging_failures(FailureLog(workspace.failure_log, name)), explaining_out_of_memory():
        try:
            importlib.import_module(stage_module(verb)).run(stage)
        except Exception as error:
            log_traceback(error)
            raise
    write_input_hashes(workspace, verb, family)


def stage_module(verb: str) -> str:
    """Return the name of the module that has a stage's `run` function."""
    return f"glucast.tasks.stages.{verb.replace('pretrain_', 'pretraining.')}"


def _check_stage_name(name: str) -> None:
    verb, _, family = name.partition("@")
    if name in SHARED_STAGES or name in PRETRAINING_STAGES:
        return
    if verb in FAMILY_STAGES and family in family_names():
        return
    allowed = [*SHARED_STAGES, *PRETRAINING_STAGES, *(f"{verb}@FAMILY" for verb in FAMILY_STAGES)]
    raise InputError(f"unknown stage {name!r}; allowed: {', '.join(allowed)}")

"""Running one stage, the same way for DVC and for Prefect."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from glucast.errors import InputError
from glucast.files import write_text
from glucast.models import family_names, user_families
from glucast.observer import Observer
from glucast.tasks.execution.cluster import stream_on_cluster
from glucast.tasks.execution.failures import (
    FailureLog,
    current_log,
    explaining_a_lack_of_memory,
    log_traceback,
    logging_failures,
)
from glucast.tasks.execution.lineage import note_inputs
from glucast.tasks.execution.parallel import Item, Progress, Result, stream
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.params import Params, load_params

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
FORMER_NAMES = {"blend": "ensemble", "arm": "fit_alarms"}
"""As a released dvc.yaml has them."""


@dataclass(frozen=True)
class Stage:
    """What a stage's `run` function is given."""

    workspace: Workspace
    params: Params
    family: str
    """Empty in the stages that all families share."""
    progress: Progress
    cohort: "Cohort | None" = None
    """The workspace's data, if this process has read them already."""

    def each(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return list(self.stream(work, items))

    def stream(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        """A lone item is a pooled model's, which stays here and uses this machine's cores."""
        work = partial(_in_worker, dict(user_families.declared), current_log.get(), work)
        if (address := self.params.cluster) and len(items) > 1:
            return stream_on_cluster(work, items, address, self.workspace.params, self.progress)
        return stream(work, items, self.params.workers, self.progress)


def _in_worker(
    families: dict[str, user_families.UserFamily],
    log: FailureLog | None,
    work: Callable[[Item], Result],
    item: Item,
) -> Result:
    """A worker reads no params.yaml."""
    user_families.declare(families)
    with logging_failures(log):
        return work(item)


@dataclass(frozen=True)
class Label:
    """What a user calls a run."""

    name: str | None = None
    note: str | None = None

    def __post_init__(self) -> None:
        for option, text, longest in (("--name", self.name, 250), ("--note", self.note, 2000)):
            if text and len(text) > longest:
                raise InputError(f"{option} has {len(text)} characters. The most is {longest}")


class Run:
    """What a flow is given. It is no dataclass, so Prefect can neither search it nor send it."""

    __slots__ = ("cohort", "label", "observer", "workspace")

    def __init__(
        self,
        workspace: Workspace,
        observer: Observer,
        cohort: "Cohort | None",
        label: Label | None = None,
    ) -> None:
        self.workspace, self.observer, self.cohort = workspace, observer, cohort
        self.label = label or Label()

    def stage(self) -> Stage:
        return Stage(self.workspace, load_params(self.workspace.params), "", self.observer.advanced)


@dataclass(frozen=True)
class Failure:
    """A family that could not do its work for a person."""

    model: str
    subject: str
    stage: str
    reason: str


def run_stage(
    workspace: Workspace, name: str, progress: Progress, cohort: "Cohort | None" = None
) -> None:
    """Run a stage by its name in dvc.yaml, such as `ingest` or `train@arx`."""
    name = FORMER_NAMES.get(name, name)
    verb, _, family = name.partition("@")
    whole, params = (*SHARED_STAGES, *PRETRAINING_STAGES), load_params(workspace.params)
    if name not in whole and not (verb in FAMILY_STAGES and family in family_names()):
        allowed = [*whole, *(f"{verb}@FAMILY" for verb in FAMILY_STAGES)]
        raise InputError(f"unknown stage {name!r}; allowed: {', '.join(allowed)}")
    if family == ENSEMBLE:  # `families` names it, as in format 1, and DVC wants an output.
        folder = workspace.family("")[FAMILY_STAGES.index(verb)] / ENSEMBLE
        write_text(folder / "README", "The ensemble's files are in data/processed/blend.\n")
        return
    stage = Stage(workspace, params, family, progress, cohort)
    with logging_failures(FailureLog(workspace.failure_log, name)), explaining_a_lack_of_memory():
        try:
            importlib.import_module(stage_module(verb)).run(stage)
        except Exception as error:
            log_traceback(error)
            raise
    note_inputs(workspace, verb, family)


def stage_module(verb: str) -> str:
    return f"glucast.tasks.stages.{verb.replace('pretrain_', 'pretraining.')}"

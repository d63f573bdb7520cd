"""Running one stage, the same way for DVC and for Prefect."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from glucast.errors import InputError
from glucast.files import write_text
from glucast.models import FAMILIES
from glucast.tasks.execution.cluster import each_on_cluster
from glucast.tasks.execution.observer import Observer
from glucast.tasks.execution.parallel import Item, Progress, Result, each
from glucast.tasks.workspace import ENSEMBLE, Workspace
from glucast.tasks.workspace.params import Params, load_params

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
PRETRAINING_STAGES = ("pretrain_search", "pretrain_train", "pretrain_track")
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
        """A lone item is a pooled model's, which stays here and uses this machine's cores."""
        if (address := self.params.cluster) and len(items) > 1:
            return each_on_cluster(work, items, address, self.workspace.params, self.progress)
        return each(work, items, self.params.workers, self.progress)


class Run:
    """What a flow is given. It is no dataclass, so Prefect can neither search it nor send it."""

    __slots__ = ("cohort", "observer", "workspace")

    def __init__(self, workspace: Workspace, observer: Observer, cohort: "Cohort | None") -> None:
        self.workspace, self.observer, self.cohort = workspace, observer, cohort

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
    whole = (*SHARED_STAGES, *PRETRAINING_STAGES)
    if name not in whole and not (verb in FAMILY_STAGES and family in FAMILIES):
        allowed = [*whole, *(f"{verb}@FAMILY" for verb in FAMILY_STAGES)]
        raise InputError(f"unknown stage {name!r}; allowed: {', '.join(allowed)}")
    if family == ENSEMBLE:  # `families` names it, as in format 1, and DVC wants an output.
        folder = workspace.family("")[FAMILY_STAGES.index(verb)] / ENSEMBLE
        write_text(folder / "README", "The ensemble's files are in data/processed/blend.\n")
        return
    stage = Stage(workspace, load_params(workspace.params), family, progress, cohort)
    importlib.import_module(stage_module(verb)).run(stage)


def stage_module(verb: str) -> str:
    return f"glucast.tasks.stages.{verb.replace('pretrain_', 'pretraining.')}"

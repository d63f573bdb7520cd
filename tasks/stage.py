"""Running one stage, the same way for DVC and for Prefect."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from glucast.errors import InputError
from glucast.files import write_text
from glucast.models import FAMILIES
from glucast.tasks.cluster import each_on_cluster
from glucast.tasks.parallel import Item, Progress, Result, each
from glucast.tasks.params import Params, load_params
from glucast.tasks.workspace import BLENDED, Workspace

SHARED_STAGES = (
    "fingerprint",
    "ingest",
    "fill",
    "window",
    "blend",
    "arm",
    "replay",
    "evaluate",
    "report",
    "track",
    "register",
)
FAMILY_STAGES = ("search", "train", "forecast")


@dataclass(frozen=True)
class Stage:
    """What a stage's `run` function is given."""

    workspace: Workspace
    params: Params
    family: str
    """Empty in the stages that all families share."""
    progress: Progress

    def each(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """A lone item is a pooled model's, which stays here and uses this machine's cores."""
        if (address := self.params.cluster) and len(items) > 1:
            return each_on_cluster(work, items, address, self.workspace.params, self.progress)
        return each(work, items, self.params.workers, self.progress)


@dataclass(frozen=True)
class Failure:
    """A family that could not do its work for a person."""

    model: str
    subject: str
    stage: str
    reason: str


def run_stage(workspace: Workspace, name: str, progress: Progress) -> None:
    """Run a stage by its name in dvc.yaml, such as `ingest` or `train@arx`."""
    verb, _, family = name.partition("@")
    if name not in SHARED_STAGES and not (verb in FAMILY_STAGES and family in FAMILIES):
        allowed = [*SHARED_STAGES, *(f"{verb}@FAMILY" for verb in FAMILY_STAGES)]
        raise InputError(f"unknown stage {name!r}; allowed: {', '.join(allowed)}")
    if family == BLENDED:
        folder = workspace.stage_outputs(family)[FAMILY_STAGES.index(verb)]
        write_text(folder / "README", "The ensemble's files are in data/processed/blend.\n")
        return
    stage = Stage(workspace, load_params(workspace.params), family, progress)
    importlib.import_module(f"glucast.tasks.{verb}").run(stage)

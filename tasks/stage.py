"""Running one stage, the same way for DVC and for Prefect."""

import importlib
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from glucast.errors import GlucastError, InputError
from glucast.models import FAMILIES
from glucast.tasks.params import Params, load_params
from glucast.tasks.workspace import Workspace

SHARED_STAGES = ("fingerprint", "ingest", "fill", "window", "evaluate", "track")
FAMILY_STAGES = ("search", "train", "forecast")
# These are the machine's faults, not a model's. Recording them as a result would cache them.
MACHINE_FAULTS = (ImportError, MemoryError, OSError)

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Stage:
    """What a stage's `run` function is given."""

    workspace: Workspace
    params: Params
    family: str
    """Empty in the stages that all families share."""
    progress: Progress

    def each(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Work through items in parallel, a thread each, so that rounding never varies."""
        workers = (self.params.workers or -1) if len(items) > 1 else 1
        results: list[Result] = []
        self.progress(0, len(items))
        with (
            threadpool_limits(1),
            parallel_config("loky", inner_max_num_threads=1),
            warnings.catch_warnings(),
        ):
            # The pool takes a worker's import of PyTorch for a leak, and harmlessly replaces it.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            for result in Parallel(workers, return_as="generator")(map(delayed(work), items)):
                results.append(result)
                self.progress(len(results), len(items))
        return results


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
    stage = Stage(workspace, load_params(workspace.params), family, progress)
    importlib.import_module(f"glucast.tasks.{verb}").run(stage)


def reason_for(error: Exception) -> str:
    """Describe a model's failure, so that the run can go on without it."""
    if isinstance(error, MACHINE_FAULTS):
        raise error
    return str(error) if isinstance(error, GlucastError) else f"{type(error).__name__}: {error}"

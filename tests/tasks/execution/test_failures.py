"""A model's failure is a result, whereas the machine's stops the run."""

import pytest

from glucast.errors import FitError, GlucastError
from glucast.tasks.execution.failures import failure_reason
from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_versioned_json
from synthetic import person
from workspaces import rerun, run_stages

FRAGILE_FAMILY = """
import os, signal
from pathlib import Path
from joblib import Parallel, delayed
from glucast.models.families.arx import Arx

class Fragile(Arx):
    def _fit(self, windows, seed):
        fault = Path(__file__).with_name("fault").read_text()
        if fault == "killed":
            Parallel(2)(delayed(signal.raise_signal)(signal.SIGKILL) for _ in range(2))
        elif fault:
            return {}[windows[0].recording.subject]
        return super()._fit(windows, seed)
"""


def run_fragile_family(folder, fault, people):
    """Run a family whose fit has a fault, with a worker for each person."""
    (folder / "fragile.py").write_text(FRAGILE_FAMILY)
    (folder / "fault").write_text(fault)
    changes = "families=[fragile]", "models.fragile.class=fragile.py:Fragile", "search.trials=1"
    recordings = [person(name, days=4) for name in people]
    return run_stages(folder, recordings, *changes, f"workers={len(people)}")


@pytest.mark.slow
def test_a_killed_worker_stops_the_run_and_is_no_result(tmp_path):
    with pytest.raises(GlucastError, match="killed or ran out of memory"):
        run_fragile_family(tmp_path, "killed", ["ann"])
    workspace = Workspace(tmp_path)
    assert not workspace.family("fragile").search.exists()
    assert "TerminatedWorkerError" in workspace.failure_log.read_text()
    (tmp_path / "fault").write_text("")
    rerun(workspace, "search@fragile", "train@fragile")
    assert read_versioned_json(workspace.family("fragile").models / "index.json")["failures"] == []


def test_a_models_failure_in_a_worker_leaves_its_traceback_and_no_name_in_the_log(tmp_path):
    workspace = run_fragile_family(tmp_path, "a bug", ["zelda", "yusuf"])
    assert "KeyError: 'zelda'" in workspace.failures.read_text()
    log = workspace.failure_log.read_text()
    assert log.count('fragile.py", line 13, in _fit') == log.count(" search@fragile\n") == 2
    assert "zelda" not in log


@pytest.mark.parametrize(
    "fault",
    [
        MemoryError(),
        RuntimeError("DefaultCPUAllocator: can't allocate memory: you tried to allocate 8 bytes"),
        Exception("std::bad_alloc"),
    ],
)
def test_a_lack_of_memory_is_no_result_under_any_wrapping(fault):
    wrapped = FitError("it could not be fitted")
    wrapped.__cause__ = fault
    with pytest.raises(FitError):
        failure_reason(wrapped)

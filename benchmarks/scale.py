"""How a run grows from 30 to 300 simulated people, and to 1,000 on a Dask cluster."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
from measure import command_s, glucast_run

from glucast.flows.runtime.prefect_server import HOST, free_port
from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_versioned_json

DAYS, SIZES, CLUSTER_PEOPLE = 14, (30, 300), 1000
# A search's time is in proportion to its trials, so fewer show the same growth sooner.
SETTINGS = (
    *("families=[arx,gbm,pretrained,ensemble]", "alarms.policies=[risk]"),
    *("search.trials=2", "search.pooled_trials=1"),
)
LOOPBACK = ("--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0")


def measure_run(folder: Path, people: int, *more_settings: str) -> pd.Series:
    """Simulate a cohort, run the pipeline on it, and return the times and the sizes."""
    cohort, workspace = folder / f"cohort-{people}", Workspace(folder / f"study-{people}")
    size = (f"--people={people}", f"--days={DAYS}")
    command_s("glucast", "simulate", "--out", cohort, *size, cwd=folder, repeats=1)
    changes = (f"--set={change}" for change in (*SETTINGS, *more_settings))
    run = glucast_run(cohort, "--workdir", workspace.root, *changes)
    assert not read_versioned_json(workspace.failures)["failures"]
    assert "ensemble" in read_versioned_json(workspace.best)["validation_rmse_mgdl"]
    totals = {
        "whole run, s": run.seconds,
        "peak memory, GB": run.peak_gb,
        "report, MB": workspace.report.stat().st_size / 1e6,
        "workspace, MB": sum(path.lstat().st_size for path in workspace.root.rglob("*")) / 1e6,
    }
    return pd.Series(totals | {f"{name}, s": seconds for name, (seconds, _) in run.stages.items()})


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame({f"{n} people": measure_run(Path(folder), n) for n in SIZES})
    table["growth"] = table.iloc[:, 1] / table.iloc[:, 0]
    print(table.round(2).to_string(), flush=True)


def on_cluster() -> None:
    """Measure a run on a cluster, one of whose workers is killed during a search."""
    with tempfile.TemporaryDirectory() as name, _cluster(Path(name)) as (address, victim):
        folder = Path(name)
        search = Workspace(folder / f"study-{CLUSTER_PEOPLE}").optuna / "arx.log"
        threading.Thread(target=_kill_in_search, args=(victim, search), daemon=True).start()
        figures = measure_run(folder, CLUSTER_PEOPLE, f"cluster={address}")
        assert victim.poll() is not None
    print(figures.round(2).to_string(), flush=True)


@contextmanager
def _cluster(folder: Path) -> Iterator[tuple[str, subprocess.Popen[bytes]]]:
    """Start a worker for each core and one more, and yield the address and that last worker."""
    port = free_port()
    address = f"tcp://{HOST}:{port}"
    with ExitStack() as stack:

        def dask(*words: str) -> subprocess.Popen[bytes]:
            command = [sys.executable, "-m", "dask", *words, *LOOPBACK]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        dask("scheduler", f"--port={port}")
        worker = ("worker", address, "--nthreads=1", "--no-nanny")
        yield address, [dask(*worker) for _ in range((os.cpu_count() or 1) + 1)][-1]


def _kill_in_search(worker: subprocess.Popen[bytes], journal: Path) -> None:
    """Kill a worker a third of the way through a search. Each person adds 1.5 kB to the journal."""
    while not (journal.exists() and journal.stat().st_size > 500 * CLUSTER_PEOPLE):
        time.sleep(0.1)
    worker.kill()

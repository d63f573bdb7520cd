"""Timing the simulator: the whole command, and one patient-day."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from glucast.simulator.cohort import simulate
from glucast.simulator.settings import SimulationSettings

PEOPLE = 30
DAYS = 7


def whole_command_s() -> float:
    """Time `glucast simulate` in a new process, with numba's cache empty."""
    glucast = Path(sys.executable).with_name("glucast")
    options = ["--people", str(PEOPLE), "--days", str(DAYS), "--step", "1"]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(
            [glucast, "simulate", "--out", f"{folder}/cohort", *options],
            env=os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"},
            check=True,
            stdout=subprocess.DEVNULL,
        )
        return time.perf_counter() - start


def warm_patient_day_s() -> float:
    """Time one patient-day once compiled, with the closed loop and a share of the titration."""
    list(simulate(SimulationSettings(people=1, days=1)))
    start = time.perf_counter()
    list(simulate(SimulationSettings(people=PEOPLE, days=DAYS, step_min=1, closed_loop=True)))
    return (time.perf_counter() - start) / (PEOPLE * DAYS)


def main() -> None:
    """Print both times."""
    print(f"{PEOPLE} people for {DAYS} days at 1 min, whole command: {whole_command_s():.1f} s")
    print(f"one patient-day, once warm: {1000 * warm_patient_day_s():.1f} ms")

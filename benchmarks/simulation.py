"""How fast the simulator is."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from glucast.simulator.cohort import simulate
from glucast.simulator.settings import SimulationSettings

PEOPLE, DAYS = 30, 7


def whole_command_s() -> float:
    """From a cold start, with nothing compiled yet."""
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
    """With sensor, pump and controller, and including each patient's titration."""
    list(simulate(SimulationSettings(people=1, days=1)))
    start = time.perf_counter()
    list(simulate(SimulationSettings(people=PEOPLE, days=DAYS, step_min=1, closed_loop=True)))
    return (time.perf_counter() - start) / (PEOPLE * DAYS)


def main() -> None:
    print(f"{PEOPLE} people for {DAYS} days at 1 min, whole command: {whole_command_s():.1f} s")
    print(f"one patient-day, once warm: {1000 * warm_patient_day_s():.1f} ms")

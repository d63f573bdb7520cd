"""The peak memory of the commands that read one long record, on a simulated person."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import command_peak

from glucast.readers.formats import plain
from glucast.recording import DAY_MIN
from glucast.simulator.cohort import simulate
from glucast.simulator.settings import SimulationSettings

RECORDS = ((900, 5), (365, 1))
"""The days and the step in minutes of each record that is measured."""
SIMULATED_DAYS = 30


def write_record(path: Path, days: int, step_min: int) -> Path:
    """Write a long record by repeating one simulated month."""
    (month,) = simulate(SimulationSettings(people=1, days=SIMULATED_DAYS, step_min=step_min))
    slots = month.slots(days * DAY_MIN)
    signals = {name: np.resize(values, slots) for name, values in month.signals.items()}
    plain.write(replace(month, **signals), path)
    return path


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for days, step_min in RECORDS:
            record = write_record(Path(folder, "record.csv"), days, step_min)
            print(f"{days} days of {step_min}-minute readings")
            for command, *options in (
                ["inspect"],
                ["forecast"],
                ["alarms"],
                ["backtest", "--out=out"],
                ["backtest", "--out=out", f"--days={days}"],
            ):
                seconds, peak_gb = command_peak("glucast", command, record, *options, cwd=folder)
                words = " ".join([command, *options[1:]])
                print(f"  glucast {words:<22}{peak_gb:6.2f} GB{seconds:8.1f} s", flush=True)

"""Measure how fast an export is read and forecast from, and how reading grows with its size."""

import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from measure import show_command

from glucast.readers import read_source
from glucast.readers.quality.report import inspect_logs
from glucast.simulator.cohort import simulate
from glucast.simulator.settings import SimulationSettings

DAYS, REPEATS = 90, 3


def write_clarity(path: Path, days: int) -> Path:
    """Write a Dexcom Clarity export of a simulated person, whose `DAYS` repeat to fill `days`."""
    (person,) = simulate(SimulationSettings(people=1, days=DAYS))
    readings = np.tile(person.readings_mgdl.round(), days // DAYS)
    table = pd.DataFrame(
        {
            "Timestamp (YYYY-MM-DDThh:mm:ss)": pd.date_range(
                "2020-01-01", periods=len(readings), freq="5min"
            ),
            "Event Type": "EGV",
            **dict.fromkeys(["Event Subtype", "Patient Info", "Device Info", "Source Device ID"]),
            "Glucose Value (mg/dL)": readings,
            **dict.fromkeys(["Insulin Value (u)", "Carb Value (grams)", "Duration", "Rate"]),
            "Transmitter Time (Long Integer)": range(0, 300 * len(readings), 300),
            "Transmitter ID": "0000",
        }
    )
    table.to_csv(path, index_label="Index")
    return path


def parsing_s(path: Path) -> float:
    """Return the shortest of several times that reading and inspecting a file takes."""
    return min(
        timeit.repeat(lambda: inspect_logs(read_source(path).logs), number=1, repeat=REPEATS)
    )


def main() -> None:
    """Time the commands on a short export, and the readers alone on one ten times as long."""
    with tempfile.TemporaryDirectory() as folder:
        short = write_clarity(Path(folder, f"{DAYS}.csv"), DAYS)
        long = write_clarity(Path(folder, f"{10 * DAYS}.csv"), 10 * DAYS)
        for command, *options in (["inspect"], ["forecast"], ["backtest", "--out=out"]):
            show_command(
                f"glucast {command} on {DAYS} days",
                "glucast",
                command,
                short,
                *options,
                cwd=Path(folder),
            )
        for path in (short, long):
            print(f"reading and inspecting {path.stem} days: {parsing_s(path):.2f} s")

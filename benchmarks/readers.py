"""How fast an export is read and forecast from, and how reading grows with its size."""

import tempfile
import timeit
from pathlib import Path

import pandas as pd
from measure import command_s, show_wait

from glucast.readers import read_source
from glucast.readers.quality.report import inspect_logs
from glucast.simulator.cohort import simulate
from glucast.simulator.settings import SimulationSettings

DAYS, REPEATS = 90, 3


def write_clarity(path: Path, days: int) -> Path:
    (person,) = simulate(SimulationSettings(people=1, days=DAYS))
    readings = pd.Series(person.readings_mgdl.round()).reindex(
        list(range(len(person))) * (days // DAYS)
    )
    table = pd.DataFrame(
        {
            "Timestamp (YYYY-MM-DDThh:mm:ss)": pd.date_range(
                "2020-01-01", periods=len(readings), freq="5min"
            ),
            "Event Type": "EGV",
            **dict.fromkeys(["Event Subtype", "Patient Info", "Device Info", "Source Device ID"]),
            "Glucose Value (mg/dL)": readings.to_numpy(),
            **dict.fromkeys(["Insulin Value (u)", "Carb Value (grams)", "Duration", "Rate"]),
            "Transmitter Time (Long Integer)": range(0, 300 * len(readings), 300),
            "Transmitter ID": "0000",
        }
    )
    table.to_csv(path, index_label="Index")
    return path


def parsing_s(path: Path) -> float:
    return min(
        timeit.repeat(lambda: inspect_logs(read_source(path).logs), number=1, repeat=REPEATS)
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (write_clarity(Path(folder, f"{d}.csv"), d) for d in (DAYS, 10 * DAYS))
        for command, *more in (["inspect"], ["forecast"], ["backtest", "--out=out"]):
            seconds = command_s("glucast", command, short, *more, cwd=Path(folder))
            show_wait(f"glucast {command} on {DAYS} days", seconds)
        for path in (short, long):
            print(f"reading and inspecting {path.stem} days: {parsing_s(path):.2f} s")

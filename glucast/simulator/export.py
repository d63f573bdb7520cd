"""Writing a simulated cohort to a folder, for `glucast simulate`."""

from pathlib import Path
from typing import Any

import numpy as np

from glucast.errors import InputError
from glucast.readers.formats import plain
from glucast.settings import validate_settings
from glucast.simulator.cohort import simulate
from glucast.simulator.names import count_of_people
from glucast.simulator.population import read_patients
from glucast.simulator.settings import SimulationSettings


def write_cohort(folder: Path, patients_table: Path | None, **options: Any) -> str:
    """Write a CSV file for each simulated person, and return a summary for the terminal.

    `options` are fields of `SimulationSettings`. One that is None takes its default.
    """
    options = {name: value for name, value in options.items() if value is not None}
    settings = validate_settings(SimulationSettings, options, ())
    patients = read_patients(patients_table) if patients_table else None
    if patients and "people" in options:
        if settings.people > len(patients):
            raise InputError(
                f"--people {settings.people}: {patients_table} has only {len(patients)}"
            )
        patients = patients[: settings.people]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder}: is a file. Name a folder")

    paths = set()
    fractions_in_range, fractions_below = [], []
    for recording in simulate(settings, patients):
        path = folder / f"{recording.subject}.csv"
        plain.write(recording, path)
        paths.add(path)
        readings_mgdl = recording.glucose_mgdl[recording.measured]
        fractions_in_range.append(np.mean((readings_mgdl >= 70) & (readings_mgdl <= 180)))
        fractions_below.append(np.mean(readings_mgdl < 70))

    summary = (
        f"Wrote {count_of_people(len(paths), simulated=True)}, {settings.days} days each, "
        f"to {folder}: {np.mean(fractions_in_range):.0%} of readings within 70 to 180 mg/dL, "
        f"and {np.mean(fractions_below):.1%} below."
    )
    earlier_paths = set(folder.glob("*.csv")) - paths
    if earlier_paths:
        summary += f" The folder also holds {len(earlier_paths)} earlier CSV files."
    return summary

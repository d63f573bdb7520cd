"""Writing a simulated cohort to a folder."""

from pathlib import Path
from typing import Any

import numpy as np

from glucast.errors import InputError
from glucast.readers.formats import plain
from glucast.settings import validated
from glucast.simulator.cohort import simulate
from glucast.simulator.population import read_patients
from glucast.simulator.settings import SimulationSettings


def write_cohort(folder: Path, table: Path | None, **options: Any) -> str:
    """Write a CSV file a person, and sum the cohort up. None means an option's default."""
    given = {name: value for name, value in options.items() if value is not None}
    settings = validated(SimulationSettings, given, ())
    patients = read_patients(table) if table else None
    if patients and "people" in given:
        if settings.people > len(patients):
            raise InputError(f"--people {settings.people}: {table} has only {len(patients)}")
        patients = patients[: settings.people]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder}: is a file. Name a folder")

    written, shares = set(), []
    for recording in simulate(settings, patients):
        written.add(path := folder / f"{recording.subject}.csv")
        plain.write(recording, path)
        readings = recording.glucose_mgdl[recording.measured]
        shares.append([np.mean((readings >= 70) & (readings <= 180)), np.mean(readings < 70)])
    in_range, low = np.mean(shares, axis=0)
    others = len(set(folder.glob("*.csv")) - written)
    return (
        f"Wrote {len(written)} simulated {'person' if len(written) == 1 else 'people'}, "
        f"{settings.days} days each, to {folder}: "
        f"{in_range:.0%} of readings within 70 to 180 mg/dL, and {low:.1%} below."
        + (f" The folder also holds {others} earlier CSV files." if others else "")
    )

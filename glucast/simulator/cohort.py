"""A whole simulated cohort."""

from collections.abc import Iterator, Sequence

import numpy as np

from glucast.recording import Recording
from glucast.simulator.population import Patient, draw_patient
from glucast.simulator.scenarios import daily_life, fixed_meals
from glucast.simulator.settings import SimulationSettings
from glucast.simulator.therapy import live


def simulate(
    settings: SimulationSettings, patients: Sequence[Patient] | None = None
) -> Iterator[Recording]:
    """A recording for each of `patients`, or for a population drawn by the settings."""
    for index, patient in enumerate(patients or [None] * settings.people):
        yield simulate_person(settings, index, patient)


def simulate_person(
    settings: SimulationSettings, index: int, patient: Patient | None = None
) -> Recording:
    patient = patient or draw_patient(index, settings.seed)
    # The 1 keeps these draws apart from those that made the patient.
    random = np.random.default_rng([settings.seed, index, 1])
    if settings.scenario == "daily-life":
        scenario = daily_life(settings.days, patient.physiology.BW, random)
    else:
        scenario = fixed_meals(settings.days, random)
    return live(patient, scenario, settings.closed_loop, random).recording(settings.step_min)

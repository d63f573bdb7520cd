"""Simulating the recordings of a cohort of virtual people."""

from collections.abc import Iterator, Sequence

import numpy as np

from glucast.recording import Recording
from glucast.simulator.population import Patient, draw_patient
from glucast.simulator.scenarios import daily_life, fixed_meals
from glucast.simulator.settings import SimulationSettings
from glucast.simulator.therapy import run_scenario


def simulate(
    settings: SimulationSettings, patients: Sequence[Patient] | None = None
) -> Iterator[Recording]:
    """Simulate a recording for each of `patients`, or else for `settings.people` drawn ones."""
    if patients:
        for index, patient in enumerate(patients):
            yield simulate_person(settings, index, patient)
    else:
        for index in range(settings.people):
            yield simulate_person(settings, index)


def simulate_person(
    settings: SimulationSettings, index: int, patient: Patient | None = None
) -> Recording:
    """Simulate the cohort's person number `index`, whatever the size of the cohort."""
    if patient is None:
        patient = draw_patient(index, settings.seed)
    # The 1 keeps these random numbers apart from those that made the patient.
    random = np.random.default_rng([settings.seed, index, 1])
    if settings.scenario == "daily-life":
        scenario = daily_life(settings.days, patient.physiology.BW, random)
    else:
        scenario = fixed_meals(settings.days, random)
    log = run_scenario(patient, scenario, random, closed_loop=settings.closed_loop)
    return log.to_recording(settings.step_min)

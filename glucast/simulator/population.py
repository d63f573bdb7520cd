"""Virtual patients, drawn at random or read from a table, each with a therapy that suits them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from glucast.arrays import Floats
from glucast.errors import InputError
from glucast.readers.parsing.table import read_table
from glucast.simulator.body import BRAIN_GLUCOSE_USE, Body, Physiology

AGE_GROUPS = ("adult", "adolescent", "child")

# Each parameter is log-normal. This gives its median (one for each age group, or one for all) and
# the standard deviation of its logarithm. The medians are rounded from those of the standard
# patients in simglucose (Xie, MIT licence).
PARAMETER_DISTRIBUTIONS: dict[str, tuple[float | tuple[float, float, float], float]] = {
    "BW": ((80, 48, 34), 0.17),
    "EGPb": ((2.4, 3.0, 2.8), 0.12),
    "Gb": (142, 0.06),
    "Ib": (105, 0.12),
    "kabs": (0.13, 0.5),
    "kmax": ((0.04, 0.033, 0.045), 0.3),
    "kmin": ((0.007, 0.008, 0.01), 0.3),
    "b": (0.77, 0.07),
    "d": (0.16, 0.25),
    "Vg": (1.85, 0.07),
    "Vi": ((0.05, 0.05, 0.058), 0.15),
    "Vmx": ((0.045, 0.053, 0.085), 0.3),
    "Km0": (230, 0.1),
    "k1": (0.063, 0.2),
    "k2": (0.11, 0.25),
    "p2u": ((0.035, 0.035, 0.043), 0.3),
    "m1": ((0.165, 0.165, 0.22), 0.25),
    "m4": ((0.115, 0.115, 0.07), 0.2),
    "ki": (0.009, 0.35),
    "kp2": ((0.004, 0.005, 0.0035), 0.35),
    "kp3": ((0.008, 0.012, 0.011), 0.35),
    "kd": (0.016, 0.1),
    "ksc": (0.09, 0.25),
    "ka1": (0.0035, 0.25),
    "ka2": ((0.016, 0.016, 0.02), 0.25),
}

# The trial doses that find a patient's therapy, and how far each should lower glucose.
TITRATION_MIN = 8 * 60
TITRATION_MEAL_G_PER_KG = 0.8
FALL_AFTER_MEAL_MGDL = 20
FALL_AFTER_CORRECTION_MGDL = 40


@dataclass(frozen=True)
class Patient:
    """A virtual patient's physiology, and the settings of their bolus calculator."""

    name: str
    physiology: Physiology
    carb_ratio_g_per_u: float
    correction_mgdl_per_u: float


def draw_patients(count: int, seed: int) -> list[Patient]:
    """Draw adults, adolescents and children in turn.

    With the same seed, a larger population starts with the same patients as a smaller one.
    """
    return [draw_patient(index, seed) for index in range(count)]


def draw_patient(index: int, seed: int) -> Patient:
    """Draw the population's patient number `index`."""
    index_in_group, group = divmod(index, len(AGE_GROUPS))
    random = np.random.default_rng([seed, index])
    parameters = {}
    for name, (medians, log_std) in PARAMETER_DISTRIBUTIONS.items():
        median = medians[group] if isinstance(medians, tuple) else medians
        parameters[name] = median * np.exp(log_std * np.clip(random.normal(), -2, 2))
    # The liver extracts 60% of the insulin that reaches it, which ties m2 and m30 to the others.
    physiology = Physiology(**parameters, m2=2.5 * parameters["m4"], m30=1.5 * parameters["m1"])
    return titrate(f"sim-{AGE_GROUPS[group]}-{index_in_group + 1:03}", physiology)


def average_patient(name: str, patients: Sequence[Patient]) -> Patient:
    """Make a patient whose every parameter is the mean of these patients'."""
    means = np.mean([patient.physiology for patient in patients], axis=0)
    return titrate(name, Physiology(*means))


def titrate(name: str, physiology: Physiology) -> Patient:
    """Find a patient's carb ratio and correction factor by trial doses, as a clinic would."""
    meal_g = TITRATION_MEAL_G_PER_KG * physiology.BW
    meal_bolus_u = _find_bolus_u(physiology, meal_g, FALL_AFTER_MEAL_MGDL)
    correction_bolus_u = _find_bolus_u(physiology, 0, FALL_AFTER_CORRECTION_MGDL)
    return Patient(
        name,
        physiology,
        carb_ratio_g_per_u=meal_g / meal_bolus_u,
        correction_mgdl_per_u=FALL_AFTER_CORRECTION_MGDL / correction_bolus_u,
    )


def _find_bolus_u(physiology: Physiology, meal_g: float, fall_mgdl: float) -> float:
    """Find the bolus after which, with this meal, glucose bottoms out `fall_mgdl` below rest."""
    in_first_minute = np.zeros(TITRATION_MIN)
    in_first_minute[0] = 1

    def lowest_above_target_mgdl(bolus_u: float) -> float:
        body = Body(physiology)
        insulin_u = bolus_u * in_first_minute + body.basal_u_per_h / 60
        plasma_mgdl, _ = body.advance(meal_g * in_first_minute, insulin_u).T
        return plasma_mgdl.min() - (physiology.Gb - fall_mgdl)

    return brentq(lowest_above_target_mgdl, 0, 2 * physiology.BW, xtol=1e-3)


def read_patients(path: Path) -> list[Patient]:
    """Read the patients of simglucose's `vpatient_params.csv`, or of the folder that holds it.

    A patient's therapy comes from a `Quest.csv` beside it, and is titrated if there is none.
    """
    if path.is_dir():
        path = path / "vpatient_params.csv"
    if not path.is_file():
        raise InputError(f"{path}: no such file. It is simglucose's table of patients")
    therapy_path = path.with_name("Quest.csv")
    therapies = _read_rows(therapy_path, ["CR", "CF"]) if therapy_path.is_file() else {}

    patients = []
    for name, parameters in _read_rows(path, Physiology._fields).items():
        physiology = Physiology(*parameters)
        if not _has_resting_state(physiology):
            raise InputError(f"{path}: {name} has no resting state. Check EGPb, k1, Gb and b")
        if name in therapies:
            patients.append(Patient(name, physiology, *therapies[name]))
        else:
            patients.append(titrate(name, physiology))
    return patients


def _has_resting_state(p: Physiology) -> bool:
    return BRAIN_GLUCOSE_USE < p.EGPb < BRAIN_GLUCOSE_USE + p.k1 * p.Gb * p.Vg and p.b < 1


def _read_rows(path: Path, columns: Sequence[str]) -> dict[str, Floats]:
    """Read these columns, which must be positive, and return each patient's values by name."""
    table = read_table(path, lambda names: "name" in names)
    values = [table.amounts(column.lower()) for column in columns]
    for column, amounts in zip(columns, values, strict=True):
        table.refuse(~(amounts > 0), column.lower(), "must be a positive number")
    names = table.text("name").map(lambda name: "sim-" + re.sub(r"\W+", "-", name))
    table.refuse(names.duplicated(), "name", "stands twice. Rename one")
    if names.empty:
        raise InputError(f"{path}: lists no patient")
    return dict(zip(names, np.column_stack(values), strict=True))

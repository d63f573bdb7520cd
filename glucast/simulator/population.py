"""Virtual patients: a body, and a therapy that suits it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from glucast.arrays import Floats
from glucast.errors import InputError
from glucast.readers.parsing.table import read_table
from glucast.simulator.body import BRAIN_USE, Body, Physiology

GROUPS = ("adult", "adolescent", "child")
# Typical values for each of GROUPS, or for all, and the spread of their logarithms. The values are
# rounded from the medians of the standard patients in simglucose (Xie, MIT licence).
TYPICAL: dict[str, tuple[float | tuple[float, float, float], float]] = {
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
TRIAL_MIN = 8 * 60
TRIAL_MEAL_G_PER_KG = 0.8
TRIAL_FALL_MGDL = 20


@dataclass(frozen=True)
class Patient:
    name: str
    physiology: Physiology
    carb_ratio_g_per_u: float
    correction_mgdl_per_u: float


def draw_patients(count: int, seed: int) -> list[Patient]:
    """Adults, adolescents and children in turn. A larger population starts with the smaller."""
    return [draw_patient(index, seed) for index in range(count)]


def draw_patient(index: int, seed: int) -> Patient:
    number, group = divmod(index, len(GROUPS))
    random = np.random.default_rng([seed, index])
    values = {
        name: np.broadcast_to(typical, len(GROUPS))[group]
        * np.exp(spread * np.clip(random.normal(), -2, 2))
        for name, (typical, spread) in TYPICAL.items()
    }
    # The liver extracts 60% of the insulin that reaches it, which ties these two to the others.
    physiology = Physiology(**values, m2=2.5 * values["m4"], m30=1.5 * values["m1"])
    return titrated(f"sim-{GROUPS[group]}-{number + 1:03}", physiology)


def average_patient(name: str, patients: Sequence[Patient]) -> Patient:
    return titrated(name, Physiology(*np.mean([p.physiology for p in patients], axis=0)))


def titrated(name: str, physiology: Physiology) -> Patient:
    """Find a therapy as a clinic would: by trial doses, with a meal and without.

    The right dose is the one after which glucose bottoms out a little under where it started.
    """

    def dose_u(meal_g: float, fall_mgdl: float) -> float:
        def margin(bolus_u: float) -> float:
            body, first = Body(physiology), np.eye(1, TRIAL_MIN)[0]
            glucose = body.live(meal_g * first, bolus_u * first + body.basal_u_per_h / 60)
            return glucose[:, 0].min() - (physiology.Gb - fall_mgdl)

        return brentq(margin, 0, 2 * physiology.BW, xtol=1e-3)

    meal_g, fall_mgdl = TRIAL_MEAL_G_PER_KG * physiology.BW, 2 * TRIAL_FALL_MGDL
    carb_ratio = meal_g / dose_u(meal_g, TRIAL_FALL_MGDL)
    return Patient(name, physiology, carb_ratio, fall_mgdl / dose_u(0, fall_mgdl))


def read_patients(path: Path) -> list[Patient]:
    """The patients of simglucose's `vpatient_params.csv`, or of the folder that holds it.

    Their therapy is that of a `Quest.csv` beside it, and is titrated if there is none.
    """
    path = path / "vpatient_params.csv" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path}: no such file. It is simglucose's table of patients")
    quest = path.with_name("Quest.csv")
    therapies = _read_rows(quest, ["CR", "CF"]) if quest.is_file() else {}
    patients = []
    for name, values in _read_rows(path, Physiology._fields).items():
        p = Physiology(*values)
        if not (BRAIN_USE < p.EGPb < BRAIN_USE + p.k1 * p.Gb * p.Vg and p.b < 1):
            raise InputError(f"{path}: {name} has no resting state. Check EGPb, k1, Gb and b")
        patients.append(
            Patient(name, p, *therapies[name]) if name in therapies else titrated(name, p)
        )
    return patients


def _read_rows(path: Path, columns: Sequence[str]) -> dict[str, Floats]:
    table = read_table(path, lambda names: "name" in names)
    values = [table.amounts(column.lower()) for column in columns]
    for column, amounts in zip(columns, values, strict=True):
        table.refuse(~(amounts > 0), column.lower(), "must be a positive number")
    names = table.text("name").map(lambda name: "sim-" + re.sub(r"\W+", "-", name))
    table.refuse(names.duplicated(), "name", "stands twice. Rename one")
    if names.empty:
        raise InputError(f"{path}: lists no patient")
    return dict(zip(names, np.column_stack(values), strict=True))

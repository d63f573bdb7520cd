"""The UVA/Padova model of glucose and insulin (Dalla Man et al., 2007). Time is in minutes.

Parameters and states keep the names that the literature gives them. The 13 states are, in order:

- Q1, Q2, Qg: carbohydrate in the stomach (solid and liquid) and in the gut, in mg;
- Gp, Gt: glucose in plasma and in tissue, in mg/kg;
- Ip: insulin in plasma, in pmol/kg;
- X: insulin's action on the use of glucose;
- I1, Id: the delayed insulin signal that lowers the liver's production of glucose;
- Il: insulin in the liver;
- S1, S2: insulin under the skin;
- Gs: the glucose that a sensor sees, in mg/kg.

numba compiles the integration where it is installed. Without it, the same functions run as plain
Python and give the same numbers. They work on lists of floats, which Python handles several times
faster than small arrays.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from glucast.arrays import Floats
from glucast.installation import is_installed

PMOL_PER_U = 6000
EATING_RATE_G_PER_MIN = 5.0
ABSORBED_FRACTION = 0.9  # f
BRAIN_GLUCOSE_USE = 1.0  # Fsnc, in mg/kg/min
RENAL_EXCRETION_RATE = 0.0005  # ke1, per min
RENAL_THRESHOLD = 339  # ke2, in mg/kg

# Each state's position in the list of states.
Q1, Q2, Qg, Gp, Gt, Ip, X, I1, Id, Il, S1, S2, Gs = range(13)

Function = TypeVar("Function", bound=Callable[..., Any])


class Physiology(NamedTuple):
    """One patient's parameters, named as in simglucose's `vpatient_params.csv`."""

    BW: float  # Body weight, in kg
    EGPb: float  # The liver's production of glucose at rest
    Gb: float  # Plasma glucose at rest, in mg/dL
    Ib: float  # Plasma insulin at rest
    kabs: float  # Rate of absorption from the gut
    kmax: float  # Fastest rate at which the stomach empties
    kmin: float  # Slowest rate at which the stomach empties
    b: float  # Fraction of a meal left in the stomach when emptying slows down
    d: float  # Fraction of a meal left in the stomach when emptying speeds up again
    Vg: float  # Distribution volume of glucose, in dL/kg
    Vi: float  # Distribution volume of insulin
    Vmx: float  # Insulin's effect on the use of glucose
    Km0: float  # Michaelis-Menten constant of the use of glucose
    k1: float  # Rate of glucose transfer from plasma to tissue
    k2: float  # Rate of glucose transfer from tissue to plasma
    p2u: float  # Rate at which insulin's action follows plasma insulin
    m1: float  # Rate of insulin transfer from liver to plasma
    m2: float  # Rate of insulin transfer from plasma to liver
    m4: float  # Rate of insulin clearance from plasma
    m30: float  # Rate of insulin clearance in the liver
    ki: float  # Rate of the delayed insulin signal
    kp2: float  # Glucose's effect on the liver's production
    kp3: float  # Insulin's effect on the liver's production
    kd: float  # Rate of insulin transfer from S1 to S2
    ksc: float  # Rate at which the sensor's glucose follows plasma glucose
    ka1: float  # Rate of insulin absorption from S1
    ka2: float  # Rate of insulin absorption from S2


class DerivedParameters(NamedTuple):
    """The two parameters that are solved for, so that the body has a resting state."""

    kp1: float  # The liver's production of glucose with no glucose or insulin in plasma
    Vm0: float  # The greatest use of glucose when insulin is at rest


class Inputs(NamedTuple):
    """What acts on the body during one minute."""

    eaten_mg: float
    meal_mg: float  # The size of the meal so far, D in the paper
    insulin_u: float
    sensitivity: float


class Body:
    """A virtual patient's body, which starts at rest and is advanced minute by minute."""

    def __init__(self, physiology: Physiology) -> None:
        p = Physiology(*map(float, physiology))
        self._physiology = p
        self._meal_state = np.zeros(3)

        # The resting state: every derivative is zero, with glucose at Gb and insulin at Ib.
        x = np.zeros(13)
        x[Gp] = x[Gs] = p.Gb * p.Vg
        x[Gt] = (BRAIN_GLUCOSE_USE - p.EGPb + p.k1 * x[Gp]) / p.k2
        x[Ip] = p.Ib * p.Vi
        x[I1] = x[Id] = p.Ib
        x[Il] = p.m2 * x[Ip] / (p.m1 + p.m30)
        infusion = (p.m2 + p.m4) * x[Ip] - p.m1 * x[Il]
        x[S1] = infusion / (p.ka1 + p.kd)
        x[S2] = p.kd * x[S1] / p.ka2
        self._state = x
        self._derived = DerivedParameters(
            kp1=float(p.EGPb + p.kp2 * x[Gp] + p.kp3 * p.Ib),
            Vm0=float((p.EGPb - BRAIN_GLUCOSE_USE) * (p.Km0 + x[Gt]) / x[Gt]),
        )
        self.basal_u_per_h = 60 * infusion * p.BW / PMOL_PER_U
        """The basal rate that keeps this body at rest."""

    @property
    def sensor_mgdl(self) -> float:
        """The glucose that a sensor without error would show now."""
        return self._state[Gs] / self._physiology.Vg

    def advance(self, served_g: Floats, insulin_u: Floats, sensitivity: float = 1.0) -> Floats:
        """Advance by one minute for each value of `served_g` and `insulin_u`.

        Returns a row for each minute, with the plasma and the sensor's glucose at its end, in
        mg/dL. `sensitivity` multiplies the effect of the insulin in plasma.
        """
        glucose_mg_per_kg = _integrate(
            self._state,
            self._meal_state,
            self._physiology,
            self._derived,
            served_g,
            insulin_u,
            float(sensitivity),
        )
        return glucose_mg_per_kg / self._physiology.Vg


def _compile_if_possible(function: Function) -> Function:
    """Compile a function with numba, or leave it as it is in the light install."""
    if not is_installed("numba"):
        return function
    from numba import njit

    return cast(Function, njit(cache=True)(function))


@_compile_if_possible
def _integrate(
    state: Floats,
    meal_state: Floats,
    physiology: Physiology,
    derived: DerivedParameters,
    served_g: Floats,
    insulin_u: Floats,
    sensitivity: float,
) -> Floats:
    """Update `state` and `meal_state` in place, and return Gp and Gs after each minute."""
    x = [float(value) for value in state]
    on_plate_g, previous_bite_g, meal_mg = [float(value) for value in meal_state]
    glucose = np.empty((len(served_g), 2))
    for minute in range(len(served_g)):
        on_plate_g += float(served_g[minute])
        bite_g = min(on_plate_g, EATING_RATE_G_PER_MIN)
        on_plate_g -= bite_g
        if bite_g and not previous_bite_g:
            meal_mg = x[Q1] + x[Q2]  # A new meal includes what is still in the stomach.
        meal_mg += 1000 * bite_g
        previous_bite_g = bite_g

        inputs = Inputs(1000 * bite_g, meal_mg, float(insulin_u[minute]), sensitivity)
        _runge_kutta_step(x, physiology, derived, inputs)
        glucose[minute, 0] = x[Gp]
        glucose[minute, 1] = x[Gs]

    for i in range(len(x)):
        state[i] = x[i]
    meal_state[0], meal_state[1], meal_state[2] = on_plate_g, previous_bite_g, meal_mg
    return glucose


@_compile_if_possible
def _runge_kutta_step(
    x: list[float], p: Physiology, derived: DerivedParameters, inputs: Inputs
) -> None:
    """Advance the states `x` by one minute, in place, by the classical fourth-order method."""
    states = range(len(x))
    k1 = _derivatives(x, p, derived, inputs)
    k2 = _derivatives([x[i] + k1[i] / 2 for i in states], p, derived, inputs)
    k3 = _derivatives([x[i] + k2[i] / 2 for i in states], p, derived, inputs)
    k4 = _derivatives([x[i] + k3[i] for i in states], p, derived, inputs)
    for i in states:
        x[i] += (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]) / 6
        # X is a deviation from rest. All the other states are amounts, and cannot be negative.
        if x[i] < 0 and i != X:
            x[i] = 0.0


@_compile_if_possible
def _derivatives(
    x: list[float], p: Physiology, derived: DerivedParameters, inputs: Inputs
) -> tuple[float, ...]:
    """Return each state's rate of change, per minute."""
    kempt = _stomach_emptying_rate(x[Q1] + x[Q2], inputs.meal_mg, p)
    production = max(derived.kp1 - p.kp2 * x[Gp] - p.kp3 * x[Id], 0.0)
    appearance = ABSORBED_FRACTION * p.kabs * x[Qg] / p.BW
    excretion = RENAL_EXCRETION_RATE * max(x[Gp] - RENAL_THRESHOLD, 0.0)
    net_supply = production + appearance - BRAIN_GLUCOSE_USE - excretion
    tissue_use = (derived.Vm0 + p.Vmx * x[X]) * x[Gt] / (p.Km0 + x[Gt])
    effective_insulin = inputs.sensitivity * x[Ip] / p.Vi
    return (
        inputs.eaten_mg - p.kmax * x[Q1],  # Q1
        p.kmax * x[Q1] - kempt * x[Q2],  # Q2
        kempt * x[Q2] - p.kabs * x[Qg],  # Qg
        net_supply - p.k1 * x[Gp] + p.k2 * x[Gt],  # Gp
        p.k1 * x[Gp] - p.k2 * x[Gt] - tissue_use,  # Gt
        p.m1 * x[Il] - (p.m2 + p.m4) * x[Ip] + p.ka1 * x[S1] + p.ka2 * x[S2],  # Ip
        p.p2u * (effective_insulin - p.Ib - x[X]),  # X
        p.ki * (effective_insulin - x[I1]),  # I1
        p.ki * (x[I1] - x[Id]),  # Id
        p.m2 * x[Ip] - (p.m1 + p.m30) * x[Il],  # Il
        PMOL_PER_U * inputs.insulin_u / p.BW - (p.ka1 + p.kd) * x[S1],  # S1
        p.kd * x[S1] - p.ka2 * x[S2],  # S2
        p.ksc * (x[Gp] - x[Gs]),  # Gs
    )


@_compile_if_possible
def _stomach_emptying_rate(stomach_mg: float, meal_mg: float, p: Physiology) -> float:
    """Return kempt: the stomach empties fast when full or nearly empty, and slowly in between."""
    if meal_mg <= 0:
        return p.kmax
    slowing = math.tanh(2.5 * (stomach_mg - p.b * meal_mg) / (meal_mg * (1 - p.b)))
    recovering = math.tanh(2.5 * (stomach_mg - p.d * meal_mg) / (meal_mg * p.d))
    return p.kmin + (p.kmax - p.kmin) / 2 * (slowing - recovering + 2)

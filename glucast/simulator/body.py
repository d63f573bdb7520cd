"""The UVA/Padova model of glucose and insulin (Dalla Man et al., 2007). Time is in minutes.

Parameters keep the names that the literature gives them. The states are: the stomach's solid and
liquid content and the gut's (Q1, Q2, Qg, in mg); glucose in plasma and tissue (Gp, Gt, in mg/kg);
insulin in plasma (Ip, in pmol/kg); its action (X) and delayed signal (I1, Id); insulin in the liver
(Il) and under the skin (S1, S2); and the glucose that a sensor sees (Gs).
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from glucast.arrays import Floats

PMOL_PER_U = 6000
EATING_G_PER_MIN = 5
ABSORBED_SHARE = 0.9  # f
BRAIN_USE = 1.0  # Fsnc, in mg/kg/min
RENAL_RATE, RENAL_THRESHOLD = 0.0005, 339  # ke1 and ke2
PLASMA, SENSED = 3, 12


class Physiology(NamedTuple):
    BW: float
    EGPb: float
    Gb: float
    Ib: float
    kabs: float
    kmax: float
    kmin: float
    b: float
    d: float
    Vg: float
    Vi: float
    Vmx: float
    Km0: float
    k1: float
    k2: float
    p2u: float
    m1: float
    m2: float
    m4: float
    m30: float
    ki: float
    kp2: float
    kp3: float
    kd: float
    ksc: float
    ka1: float
    ka2: float


class Body:
    """A virtual patient's body, which starts at rest and lives minute by minute."""

    def __init__(self, p: Physiology) -> None:
        # With every rate of change at zero, and glucose and insulin at Gb and Ib:
        Gp, Ip = p.Gb * p.Vg, p.Ib * p.Vi
        Gt = (BRAIN_USE - p.EGPb + p.k1 * Gp) / p.k2
        Il = p.m2 * Ip / (p.m1 + p.m30)
        infusion = (p.m2 + p.m4) * Ip - p.m1 * Il
        S1 = infusion / (p.ka1 + p.kd)
        kp1 = p.EGPb + p.kp2 * Gp + p.kp3 * p.Ib
        Vm0 = (p.EGPb - BRAIN_USE) * (p.Km0 + Gt) / Gt

        self.basal_u_per_h = 60 * infusion * p.BW / PMOL_PER_U
        """The rate that keeps it at rest."""
        self._state = np.array([0, 0, 0, Gp, Gt, Ip, 0, p.Ib, p.Ib, Il, S1, p.kd * S1 / p.ka2, Gp])
        self._constants = np.array([*p, kp1, Vm0])
        self._meal = np.zeros(3)
        self._volume = p.Vg

    @property
    def sensed_mgdl(self) -> float:
        return self._state[SENSED] / self._volume

    def live(self, served_g: Floats, insulin_u: Floats, sensitivity: float = 1.0) -> Floats:
        """Take each minute's food and insulin. Gives plasma and sensed mg/dL after each.

        `sensitivity` multiplies the effect of the insulin in plasma.
        """
        masses = _live(self._state, self._meal, self._constants, served_g, insulin_u, sensitivity)
        return masses / self._volume


@njit(cache=True)
def _live(
    x: Floats, meal: Floats, p: Floats, served_g: Floats, insulin_u: Floats, sensitivity: float
) -> Floats:
    """Runge-Kutta steps of a minute. `x` and `meal` are updated in place."""
    plate_g, last_bite_g, size_mg = meal
    glucose = np.empty((len(served_g), 2))
    for minute in range(len(served_g)):
        plate_g += served_g[minute]
        bite_g = min(plate_g, EATING_G_PER_MIN)
        plate_g -= bite_g
        if bite_g and not last_bite_g:
            size_mg = x[0] + x[1]
        last_bite_g, size_mg = bite_g, size_mg + 1000 * bite_g

        inputs = (1000 * bite_g, size_mg, insulin_u[minute], sensitivity)
        k1 = _rates(x, p, *inputs)
        k2 = _rates(x + k1 / 2, p, *inputs)
        k3 = _rates(x + k2 / 2, p, *inputs)
        k4 = _rates(x + k3, p, *inputs)
        for i in range(len(x)):
            x[i] += (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]) / 6
            if i != 6:  # X is a deviation. All the rest are masses.
                x[i] = max(x[i], 0.0)
        glucose[minute, 0], glucose[minute, 1] = x[PLASMA], x[SENSED]
    meal[0], meal[1], meal[2] = plate_g, last_bite_g, size_mg
    return glucose


@njit(cache=True)
def _rates(
    x: Floats, p: Floats, eaten_mg: float, D: float, insulin_u: float, sensitivity: float
) -> Floats:
    Q1, Q2, Qg, Gp, Gt, Ip, X, I1, Id, Il, S1, S2, Gs = x
    BW, _, _, Ib, kabs, kmax, kmin, b, d, _, Vi, Vmx, Km0, k1, k2, p2u = p[:16]
    m1, m2, m4, m30, ki, kp2, kp3, kd, ksc, ka1, ka2, kp1, Vm0 = p[16:]

    # The stomach empties fast when full or nearly empty, and slowly in between. D is the meal.
    kempt = kmax
    if D > 0:
        slowing = np.tanh(2.5 * (Q1 + Q2 - b * D) / (D * (1 - b)))
        recovering = np.tanh(2.5 * (Q1 + Q2 - d * D) / (D * d))
        kempt = kmin + (kmax - kmin) / 2 * (slowing - recovering + 2)
    production = max(kp1 - kp2 * Gp - kp3 * Id, 0.0)
    appearance = ABSORBED_SHARE * kabs * Qg / BW
    excretion = RENAL_RATE * max(Gp - RENAL_THRESHOLD, 0.0)
    felt_insulin = sensitivity * Ip / Vi
    return np.array(
        (
            eaten_mg - kmax * Q1,
            kmax * Q1 - kempt * Q2,
            kempt * Q2 - kabs * Qg,
            production + appearance - BRAIN_USE - excretion - k1 * Gp + k2 * Gt,
            k1 * Gp - k2 * Gt - (Vm0 + Vmx * X) * Gt / (Km0 + Gt),
            m1 * Il - (m2 + m4) * Ip + ka1 * S1 + ka2 * S2,
            p2u * (felt_insulin - Ib - X),
            ki * (felt_insulin - I1),
            ki * (I1 - Id),
            m2 * Ip - (m1 + m30) * Il,
            PMOL_PER_U * insulin_u / BW - (ka1 + kd) * S1,
            kd * S1 - ka2 * S2,
            ksc * (Gp - Gs),
        )
    )

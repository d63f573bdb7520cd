"""Glucose at the edges, where people write and read it in either unit."""

import math
import re
from typing import Annotated, Literal

from pydantic import BeforeValidator

from glucast.arrays import Bools, Floats
from glucast.recording import MGDL_PER_MMOL

Unit = Literal["mg/dL", "mmol/L"]
HIGHEST_MMOL = 34


def in_unit(glucose_mgdl: float, unit: Unit) -> str:
    return f"{glucose_mgdl:.0f}" if unit == "mg/dL" else f"{glucose_mgdl / MGDL_PER_MMOL:.1f}"


def with_unit(glucose_mgdl: float, unit: Unit) -> str:
    return f"{in_unit(glucose_mgdl, unit)} {unit}"


def is_above(glucose_mgdl: Floats, limit_mgdl: float) -> Bools:
    """A reading at a limit is not past it, in either unit: 10.0 mmol/L is 180.2 mg/dL."""
    return glucose_mgdl > round(limit_mgdl) + 0.5


def is_below(glucose_mgdl: Floats, limit_mgdl: float) -> Bools:
    """Likewise, 70 mg/dL is not below 3.9 mmol/L, which is 70.3."""
    return glucose_mgdl < math.floor(limit_mgdl)


def _as_mgdl(level: object) -> float:
    """Read `70 mg/dL` or `3.9 mmol/L`. A bare number is clear too: the ranges do not overlap."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(mg/?dl|mmol(?:/?l)?)?", str(level).strip().lower())
    if match:
        number, unit = float(match[1]), match[2]
        in_mmol = unit.startswith("mmol") if unit else number < HIGHEST_MMOL
        if HIGHEST_MMOL <= (mgdl := number * MGDL_PER_MMOL if in_mmol else number) <= 600:
            return mgdl
    raise ValueError("write a level from 34 to 600 mg/dL, as in '70 mg/dL' or '3.9 mmol/L'")


Level = Annotated[float, BeforeValidator(_as_mgdl)]
"""A setting that may be written in either unit, and is held in mg/dL."""

"""Write, compare and parse glucose in mg/dL or mmol/L. Inside glucast, it is always in mg/dL."""

import math
import re
from typing import Annotated, Literal

from pydantic import BeforeValidator

from glucast.arrays import Bools, Floats
from glucast.recording import MGDL_PER_MMOL

Unit = Literal["mg/dL", "mmol/L"]
HIGHEST_MMOL = 34
"""No sensor reads this high in mmol/L, so a number with no unit is in mg/dL from here up."""
MIN_LEVEL_MGDL, MAX_LEVEL_MGDL = HIGHEST_MMOL, 600


def in_unit(glucose_mgdl: float, unit: Unit) -> str:
    """Format glucose as a number in the given unit, such as `70` or `3.9`."""
    return f"{glucose_mgdl:.0f}" if unit == "mg/dL" else f"{glucose_mgdl / MGDL_PER_MMOL:.1f}"


def with_unit(glucose_mgdl: float, unit: Unit) -> str:
    """Format glucose with its unit, such as `70 mg/dL` or `3.9 mmol/L`."""
    return f"{in_unit(glucose_mgdl, unit)} {unit}"


def is_above(glucose_mgdl: Floats, limit_mgdl: float) -> Bools:
    """Mark the readings above a limit, allowing for rounding between the two units.

    For example, 10.0 mmol/L is not above 180 mg/dL, although it converts to 180.2.
    """
    return glucose_mgdl > round(limit_mgdl) + 0.5


def is_below(glucose_mgdl: Floats, limit_mgdl: float) -> Bools:
    """Mark the readings below a limit, allowing for rounding between the two units.

    For example, 70 mg/dL is not below 3.9 mmol/L, although that converts to 70.3.
    """
    return glucose_mgdl < math.floor(limit_mgdl)


def _parse_level_mgdl(level: object) -> float:
    """Parse `70 mg/dL`, `3.9 mmol/L` or a bare number, whose size tells its unit."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(mg/?dl|mmol(?:/?l)?)?", str(level).strip().lower())
    if match:
        number, unit = float(match[1]), match[2]
        is_mmol = unit.startswith("mmol") if unit else number < HIGHEST_MMOL
        level_mgdl = number * MGDL_PER_MMOL if is_mmol else number
        if MIN_LEVEL_MGDL <= level_mgdl <= MAX_LEVEL_MGDL:
            return level_mgdl
    raise ValueError(
        f"write a level from {MIN_LEVEL_MGDL} to {MAX_LEVEL_MGDL} mg/dL, as in '70 mg/dL' or "
        "'3.9 mmol/L'"
    )


Level = Annotated[float, BeforeValidator(_parse_level_mgdl)]
"""A glucose setting that may be written in either unit, and is held in mg/dL."""

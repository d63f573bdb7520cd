"""The settings of a simulated cohort.

They have a module of their own so that reading params.yaml does not import the simulator.
"""

from typing import Literal

from pydantic import Field

from glucast.settings import Settings


class SimulationSettings(Settings):
    """The size, sensor step, scenario and therapy of a simulated cohort."""

    people: int = Field(default=6, ge=1)
    days: int = Field(default=28, ge=1, le=3650)
    step_min: Literal[1, 3, 5, 15] = 5
    seed: int = Field(default=0, ge=0)
    scenario: Literal["daily-life", "fixed-meals"] = "daily-life"
    closed_loop: bool = False

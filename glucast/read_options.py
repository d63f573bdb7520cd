"""What a user can say about their files, where the files do not."""

from typing import Literal

from pydantic import Field

from glucast.settings import Settings
from glucast.units import Unit


class ReadOptions(Settings):
    time_column: str | None = None
    glucose_column: str | None = None
    subject_column: str | None = None
    basal_column: str | None = None
    """In U/h."""
    bolus_column: str | None = None
    long_acting_column: str | None = None
    carbs_column: str | None = None
    unit: Unit | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    grams_per_exchange: float | None = Field(default=None, gt=0)
    person: str | None = Field(default=None, min_length=1)
    """All the files are one person's, who gets this name."""
    pseudonyms: bool = False
    site_days: int = Field(default=90, ge=1, le=3660)
    """How much to fetch from a Nightscout site."""

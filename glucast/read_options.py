"""What a user can say about their files, where the files do not."""

import difflib
from typing import Annotated, Literal
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field

from glucast.settings import Settings
from glucast.units import Unit


def _iana_name(given: str) -> str:
    """Spelt as the database has it, since only some file systems ignore the letter case."""
    names = {name.lower(): name for name in available_timezones()}
    wanted = given.strip().lower().replace(" ", "_")
    if wanted in names:
        return names[wanted]
    close = [name for name in sorted(names) if name.endswith(f"/{wanted}")]
    if "/" in wanted:  # Not for `UTC+2`, whose nearest name, Etc/GMT+2, lies west of Greenwich.
        close += difflib.get_close_matches(wanted, names, n=1, cutoff=0.8)
    hint = f" (did you mean {names[close[0]]}?)" if close else ""
    raise ValueError(f"write a time zone's IANA name, as in Europe/Berlin or America/Denver{hint}")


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
    timezone: Annotated[str, AfterValidator(_iana_name)] | None = None
    """Where the person lives, for Nightscout's records, whose times are in UTC."""
    grams_per_exchange: float | None = Field(default=None, gt=0)
    person: str | None = Field(default=None, min_length=1)
    """All the files are one person's, who gets this name."""
    folders: Literal["person", "study", "period"] | None = None
    """What each folder within the source holds: one person, a study with names of its own, or one
    period of people who keep their names from folder to folder."""
    pseudonyms: bool = False
    site_days: int = Field(default=90, ge=1, le=3660)
    """How much to fetch from a Nightscout site."""

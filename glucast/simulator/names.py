"""Telling virtual people from real ones, by whichever route their records come."""

import re
from collections.abc import Iterable


def are_simulated(subjects: Iterable[str]) -> bool:
    """Whether all have names that our simulator or simglucose gives."""
    return all(re.match(r"sim-|(adult|adolescent|child)#\d", subject) for subject in subjects)


def count_of_people(count: int, simulated: bool) -> str:
    """Text such as "1 person" or "6 simulated people"."""
    noun = "person" if count == 1 else "people"
    return f"{count} simulated {noun}" if simulated else f"{count} {noun}"

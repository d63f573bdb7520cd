"""Telling simulated people from real ones, by their names."""

import re
from collections.abc import Iterable

SIMULATED_NAME = re.compile(r"sim-|(adult|adolescent|child)#\d")
"""How a name starts if our simulator or simglucose gave it."""


def are_simulated(subjects: Iterable[str]) -> bool:
    """Return whether all of these people are simulated.

    Only the name is used, because it survives being written to a file and read again.
    """
    return all(SIMULATED_NAME.match(subject) for subject in subjects)


def count_of_people(count: int, simulated: bool) -> str:
    """Return text such as "1 person" or "6 simulated people"."""
    noun = "person" if count == 1 else "people"
    return f"{count} simulated {noun}" if simulated else f"{count} {noun}"

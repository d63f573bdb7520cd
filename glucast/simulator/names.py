"""Telling virtual people from real ones, by whichever route their records come."""

import re
from collections.abc import Iterable


def are_simulated(subjects: Iterable[str]) -> bool:
    """Whether all have names that our simulator or simglucose gives."""
    return all(re.match(r"sim-|(adult|adolescent|child)#\d", subject) for subject in subjects)

"""Supplying what a champion lacks if release 20921c5 or 17a03ec packed it."""

from typing import Any

import numpy as np

from glucast.gaps import GapFiller, GapSettings
from glucast.recording import Recording
from glucast.windows import SplitSettings, validation_start


def upgrade_card(card: dict[str, Any]) -> dict[str, Any]:
    """Add `demo` to a card that lacks it. Such a card's `simulated` has that meaning."""
    return {"demo": card["simulated"]} | card


def rebuild_gap_filler(recording: Recording, fitted_until: str) -> GapFiller:
    """Learn a gap filler from the training days in a recording, for a champion that has none."""
    fitted = recording.head(int(np.sum(recording.local_times <= np.datetime64(fitted_until))))
    training = fitted.head(validation_start(fitted, SplitSettings()))
    return GapFiller.of(training, GapSettings())

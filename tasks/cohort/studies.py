"""The people of a pre-training: who is left out, who is trained on, and who judges the trials."""

import re
from dataclasses import dataclass
from typing import Self

from glucast.errors import InputError
from glucast.recording import DAY_MIN, Recording
from glucast.workspace import Workspace
from glucast.workspace.params import PretrainingSettings
from glucast.workspace.store import read_recording, subjects_in

HORIZONS_MIN = (15, 30, 45, 60, 90, 120)
JUDGED_DAYS = 56  # As long as a usual export. Longer records would outweigh the rest.


@dataclass(frozen=True, repr=False)
class Studies:
    everyone: list[Recording]
    training: list[Recording]
    held_out: list[Recording]

    @classmethod
    def of(cls, workspace: Workspace, settings: PretrainingSettings) -> Self:
        """A study's names sort together, so every study has its share of those held out."""
        subjects = chosen_subjects(subjects_in(workspace.recordings), settings)
        everyone = [read_recording(workspace.recordings, subject) for subject in subjects]
        held_out = everyone[1 :: settings.held_out_every]
        return cls(
            everyone,
            training=[own for own in everyone if own not in held_out],
            held_out=[own.head(own.slots(JUDGED_DAYS * DAY_MIN)) for own in held_out],
        )

    @property
    def subjects(self) -> list[str]:
        return [recording.subject for recording in self.everyone]


def chosen_subjects(subjects: list[str], settings: PretrainingSettings) -> list[str]:
    chosen = [s for s in subjects if not any(re.fullmatch(own, s) for own in settings.left_out)]
    if len(chosen) < 2:
        raise InputError(
            f"pre-training needs two people, so that one can be held out, and has {len(chosen)} "
            "that pretraining.left_out does not name. Give more studies"
        )
    return chosen

"""The people of a pre-training: who is left out, who is trained on, and who is held out."""

import re
from dataclasses import dataclass
from typing import Self

from glucast.errors import InputError
from glucast.recording import DAY_MIN, Recording
from glucast.workspace import Workspace
from glucast.workspace.params.schema import PretrainingSettings
from glucast.workspace.store import read_recording, subjects_in

HORIZONS_MIN = (15, 30, 45, 60, 90, 120)
HELD_OUT_DAYS = 56  # As long as a usual export. Longer records would outweigh the rest.


@dataclass(frozen=True, repr=False)
class PretrainingCohort:
    """The recordings that a pre-training uses, split into training and held-out people."""

    everyone: list[Recording]
    training: list[Recording]
    held_out: list[Recording]
    """The trials are scored on these, each cut to its first `HELD_OUT_DAYS`."""

    @classmethod
    def of(cls, workspace: Workspace, settings: PretrainingSettings) -> Self:
        """Read the workspace's recordings, and hold out one person in every `held_out_every`."""
        subjects = included_subjects(subjects_in(workspace.recordings), settings)
        everyone = [read_recording(workspace.recordings, subject) for subject in subjects]
        # Subjects are sorted by name, which groups them by study, so each study is held out evenly.
        held_out = everyone[1 :: settings.held_out_every]
        return cls(
            everyone,
            training=[recording for recording in everyone if recording not in held_out],
            held_out=[
                recording.head(recording.slots(HELD_OUT_DAYS * DAY_MIN)) for recording in held_out
            ],
        )

    @property
    def subjects(self) -> list[str]:
        """Everyone's name."""
        return [recording.subject for recording in self.everyone]


def included_subjects(subjects: list[str], settings: PretrainingSettings) -> list[str]:
    """Return the subjects that `pretraining.left_out` does not match, which must be two or more."""
    included = [
        subject
        for subject in subjects
        if not any(re.fullmatch(pattern, subject) for pattern in settings.left_out)
    ]
    if len(included) < 2:
        raise InputError(
            f"pre-training needs two people, so that one can be held out, and has {len(included)} "
            "that pretraining.left_out does not name. Give more studies"
        )
    return included

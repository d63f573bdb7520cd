"""A search's finished trials, kept until its stage ends, so that a killed search can go on.

The sampler is seeded. Told the same results, it asks for the same settings, so a search resumes
by starting again and finding its first trials here.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from glucast.errors import InputError
from glucast.models import Forecaster
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.storage import read_model, write_model
from glucast.recording import Recording
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.params import Params
from glucast.tasks.workspace.store import Person, person_file


@dataclass(frozen=True, repr=False)
class Journal:
    folder: Path
    """Named after everything but the settings that a trial depends on."""
    recordings: dict[str, Recording]

    @classmethod
    def of(cls, workspace: Workspace, params: Params, name: str, people: Sequence[Person]) -> Self:
        recordings = {person.recording.subject: person.final.recording for person in people}
        inputs = [workspace.fingerprints / f"search@{name}"]
        for folder in (workspace.filled, workspace.windows):
            inputs += [person_file(folder, subject) for subject in recordings]
        digest = hashlib.sha256(repr((params.seed, params.horizons_min)).encode())
        for path in filter(Path.exists, inputs):
            digest.update(path.read_bytes())
        return cls(workspace.trials / name / digest.hexdigest()[:24], recordings)

    def recall(self, model: Forecaster) -> list[Forecasts] | None:
        try:
            _, header, state = read_model(self._file(model))
        except InputError:  # There is none, or none that is whole.
            return None
        return [
            Forecasts(
                self.recordings[subject],
                **{key.partition("/")[2]: state[key] for key in keys},
            )
            for subject, keys in header.items()
        ]

    def note(self, model: Forecaster, forecasts: list[Forecasts]) -> None:
        header: dict[str, list[str]] = {}
        state: dict[str, np.ndarray] = {}
        for number, own in enumerate(forecasts):
            arrays = {f"{number}/{key}": value for key, value in own.arrays.items()}
            header[own.subject] = list(arrays)
            state |= arrays
        write_model(self._file(model), "trial", header, state)

    def _file(self, model: Forecaster) -> Path:
        settings = json.dumps(model.model_dump(), sort_keys=True)
        return self.folder / f"{hashlib.sha256(settings.encode()).hexdigest()[:24]}.npz"

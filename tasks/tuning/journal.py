"""A search's finished trials, kept until its stage ends, so that a killed search can go on.

The sampler is seeded. Told the same results, it asks for the same settings, so a search resumes
by starting again and finding its first trials here.
"""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from glucast.errors import InputError
from glucast.models import Forecaster
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.storage import read_model, write_model
from glucast.recording import Recording
from glucast.tasks.tuning.study import Attempt
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.params import Params


@dataclass(frozen=True, repr=False)
class Journal:
    folder: Path
    """Named after everything but the settings that a trial depends on."""
    recordings: dict[str, Recording]

    @classmethod
    def of(
        cls,
        workspace: Workspace,
        params: Params,
        name: str,
        recordings: list[Recording],
        inputs: list[Path],
    ) -> Self:
        """For the search that a stage of this name makes from these files."""
        digest = hashlib.sha256(repr((params.seed, params.horizons_min)).encode())
        for path in filter(Path.exists, [workspace.fingerprints / name, *inputs]):
            digest.update(path.read_bytes())
        folder = workspace.trials / name.removeprefix("search@") / digest.hexdigest()[:24]
        return cls(folder, {recording.subject: recording for recording in recordings})

    def recalled(self, attempt: Attempt, model: Forecaster) -> list[Forecasts]:
        """A trial's forecasts, which are made only if they are not here."""
        if (forecasts := self._recall(model)) is None:
            self._note(model, forecasts := attempt(model))
        return forecasts

    def _recall(self, model: Forecaster) -> list[Forecasts] | None:
        try:
            _, header, state = read_model(self._file(model))
        except InputError:  # There is none, or none that is whole.
            return None
        arrays: dict[str, dict[str, Any]] = {
            subject: {key.partition("/")[2]: state[key] for key in keys}
            for subject, keys in header.items()
        }
        return [Forecasts(self.recordings[subject], **own) for subject, own in arrays.items()]

    def _note(self, model: Forecaster, forecasts: list[Forecasts]) -> None:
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

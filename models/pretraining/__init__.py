"""Training the weights of the `pretrained` forecaster and of the `risk` policy."""

from collections.abc import Sequence

import numpy as np

from glucast.models.families.pretrained import Pretrained
from glucast.models.families.pretrained.overlap import daily_hashes
from glucast.models.interface.forecaster import Range
from glucast.models.interface.storage import State
from glucast.models.pretraining.corpus import Corpus
from glucast.models.pretraining.settings import RecipeSettings
from glucast.windows import Windows


class Recipe(RecipeSettings, Pretrained):
    """A `pretrained` model whose `fit` trains new weights. It is searched like any family."""

    def search_space(self) -> dict[str, Range]:
        """Return the settings of pre-training that are searched, with their ranges."""
        return {
            "learning_rate": Range(0.002, 0.008, log=True),
            "weight_decay": Range(0.15, 0.6, log=True),
            "penalty": Range(1000.0, 4000.0, log=True),
        }

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        from glucast.models.pretraining.training import train  # Only training needs PyTorch.

        recordings = [person.recording for person in windows]
        corpus = Corpus.of(recordings, seed)
        hashes = np.concatenate([daily_hashes(recording) for recording in recordings])
        state = train(self, corpus, seed) | corpus.examples.metadata
        return state | {"penalty": np.array(self.penalty), "trace_hashes": np.unique(hashes)}

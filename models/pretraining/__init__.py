"""Making `pretrained`'s weights: first the network, and then the network under its head."""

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
    """A `pretrained` whose `fit` trains it. The search treats it as it does any family."""

    def search_space(self) -> dict[str, Range]:
        return {
            "learning_rate": Range(0.002, 0.008, log=True),
            "weight_decay": Range(0.15, 0.6, log=True),
            "penalty": Range(1000.0, 4000.0, log=True),
        }

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        from glucast.models.pretraining.training import train

        recordings = [person.recording for person in windows]
        corpus = Corpus.of(recordings, seed)
        hashes = np.unique(np.concatenate(list(map(daily_hashes, recordings))))
        facts = {"penalty": np.array(self.penalty), "trace_hashes": hashes}
        return train(self, corpus, seed) | corpus.examples.facts | facts

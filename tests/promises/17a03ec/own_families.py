"""A user's own families, written against 17a03ec. Never change them to follow the code."""

from dataclasses import dataclass

import numpy as np

from glucast.models.base import Examples, PersonalForecaster, PooledForecaster, Range


class PooledRidge(PooledForecaster):
    alpha: float = 100.0

    def search_space(self):
        return {"alpha": Range(low=1.0, high=10_000.0, log=True)}

    def fit_examples(self, examples, seed):
        assert isinstance(examples, Examples)
        assert examples.inputs.shape == (len(examples.people), len(examples.names))
        assert examples.changes_mgdl.shape[1] == len(examples.knots_min)
        assert examples.future_min <= examples.knots_min.max()
        assert examples.effort > 0
        whole = np.isfinite(examples.changes_mgdl).all(axis=1)
        inputs, changes = examples.inputs[whole], examples.changes_mgdl[whole]
        penalty = self.alpha * np.eye(inputs.shape[1])
        return {"weights": np.linalg.solve(inputs.T @ inputs + penalty, inputs.T @ changes)}

    def predict_changes(self, learnt, inputs, person):
        return inputs @ learnt["weights"], None


@dataclass(frozen=True)
class DriftFit:
    mean_mgdl: float


class Drift(PersonalForecaster):
    """Glucose returns from the last reading to the person's mean."""

    fit_type = DriftFit
    return_min: float = 120.0

    def fit_person(self, windows, seed):
        return DriftFit(float(np.nanmean(windows.recording.glucose_mgdl)))

    def forecast_person(self, fit, recording, origins, steps):
        slots = np.maximum.accumulate(np.arange(len(recording)) * recording.measured)
        left = np.exp(-recording.step_min * np.arange(1, steps + 1) / self.return_min)
        last_mgdl = recording.glucose_mgdl[slots[origins], None]
        return fit.mean_mgdl + (last_mgdl - fit.mean_mgdl) * left

"""The latent-variable forecaster of Sun et al. (BGLP challenge, 2020).

    future = E[future | past], under a PCA of the training windows whose past is most similar

Each training window is a row of glucose and insulin on board, past and future. At an origin only
the past is known, and `glucast.latent`, which has the equations, estimates the rest of the row.

Where we depart from the paper:

- It gives no distance or scaling. We scale each signal and take the Euclidean distance.
- It keeps 95% of the variance, which blurs the latest readings. By default we keep more.
- We sample a sensor that is faster than 5 minutes about every 5 minutes, to keep the rows short.
"""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from glucast.arrays import Floats, Ints, lagged
from glucast.latent import complete_rows
from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.physiology import insulin_on_board_u
from glucast.recording import Recording
from glucast.windows import Windows, recent_glucose

COLUMN_SPACING_MIN = 5
INSULIN_NOISE_U = 0.05  # A pump's increment. Finer detail in insulin on board is treated as noise.

# Scales have a floor, since dividing an almost flat signal by its tiny spread would magnify noise.
MIN_SCALE_MGDL = 10
MIN_SCALE_U = 0.5


@dataclass(frozen=True)
class LvFit:
    """One person's training windows, with the scales that they were divided by."""

    library: Floats
    """Scaled rows: past glucose, past insulin on board, future glucose, future insulin on board."""
    past_steps: int
    steps_ahead: Ints
    """How many steps after the origin each column of future glucose lies."""
    scale_mgdl: float
    scale_u: float


class LatentVariable(PersonalForecaster):
    """A personal forecaster that fits a local PCA to the windows most like the present."""

    name = "lv"
    fit_type = LvFit

    neighbours: int = Field(default=1500, ge=2)
    """How many of the most similar training windows each PCA is fitted to."""
    kept_variance: float = Field(default=0.999, gt=0, le=1)
    """The share of their variance that the principal components must explain."""

    def search_space(self) -> dict[str, Range]:
        """Return the ranges of both settings."""
        return {"neighbours": Range(300, 4000, log=True), "kept_variance": Range(0.95, 1.0)}

    def fit_person(self, windows: Windows, seed: int) -> LvFit:
        """Scale and store the training windows. The PCA is fitted anew for each forecast."""
        recording = windows.recording
        stride = _column_stride(recording)
        origins = windows.origins[::stride]
        steps_ahead = _thin_from_end(windows.steps_ahead, stride)
        past_steps = recording.slots(windows.past_min)

        on_board_u = insulin_on_board_u(recording)
        scale_mgdl = max(recording.glucose_mgdl[origins].std(), MIN_SCALE_MGDL)
        scale_u = max(on_board_u[origins].std(), MIN_SCALE_U)
        future_slots = origins[:, None] + steps_ahead
        library = np.hstack(
            [
                _past_columns(recording, origins, past_steps, scale_mgdl, scale_u),
                recording.glucose_mgdl[future_slots] / scale_mgdl,
                on_board_u[future_slots] / scale_u,
            ]
        )
        return LvFit(library, past_steps, steps_ahead, scale_mgdl, scale_u)

    def forecast_person(
        self, fit: LvFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        """Estimate each origin's future columns, and interpolate them to every step."""
        past, noise_std = scaled_past(fit, recording, origins)
        future = complete_rows(fit.library, past, self.neighbours, self.kept_variance, noise_std)
        future_mgdl = future[:, : len(fit.steps_ahead)] * fit.scale_mgdl
        path_mgdl = np.hstack([recent_glucose(recording, origins, 1), future_mgdl])
        return _interpolate_rows(path_mgdl, np.append(0, fit.steps_ahead), np.arange(1, steps + 1))


def scaled_past(fit: LvFit, recording: Recording, origins: Ints) -> tuple[Floats, Floats]:
    """Return the past columns of each origin's row, and the standard deviation of their noise."""
    past = _past_columns(recording, origins, fit.past_steps, fit.scale_mgdl, fit.scale_u)
    columns_per_signal = past.shape[1] // 2
    # Insulin is clipped to the range seen in training, since a slope learnt from small changes in
    # the basal rate says nothing about a bolus.
    insulin_columns = slice(columns_per_signal, 2 * columns_per_signal)
    training_insulin = fit.library[:, insulin_columns]
    past[:, insulin_columns] = past[:, insulin_columns].clip(
        training_insulin.min(), training_insulin.max()
    )
    return past, np.repeat([0, INSULIN_NOISE_U / fit.scale_u], columns_per_signal)


def _past_columns(
    recording: Recording, origins: Ints, past_steps: int, scale_mgdl: float, scale_u: float
) -> Floats:
    """Return the scaled glucose, and then the scaled insulin on board, up to each origin."""
    glucose = recent_glucose(recording, origins, past_steps) / scale_mgdl
    insulin = lagged(insulin_on_board_u(recording), origins, past_steps) / scale_u
    columns = _thin_from_end(np.arange(past_steps), _column_stride(recording))
    return np.hstack([glucose.take(columns, axis=1), insulin.take(columns, axis=1)])


def _interpolate_rows(rows: Floats, column_steps: Ints, steps: Ints) -> Floats:
    """Interpolate each row linearly. SciPy's interpolation takes too long to import."""
    after = np.searchsorted(column_steps, steps)
    before = after - 1
    per_step = 1 / (column_steps[after] - column_steps[before])
    weight_before = per_step * (column_steps[after] - steps)
    weight_after = per_step * (steps - column_steps[before])
    return rows[:, before] * weight_before + rows[:, after] * weight_after


def _column_stride(recording: Recording) -> int:
    """Return how many slots lie between the columns of a row."""
    return max(1, recording.slots(COLUMN_SPACING_MIN))


def _thin_from_end(steps: Ints, stride: int) -> Ints:
    """Return one in every `stride` steps, always including the last."""
    return steps[(len(steps) - 1) % stride :: stride]


FAMILY = LatentVariable

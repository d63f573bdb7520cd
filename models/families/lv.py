"""The latent-variable forecaster (Sun et al., BGLP challenge, 2020).

Each training window is a row of glucose and insulin on board, past and future. At an origin the
past is known, and `glucast.latent` estimates the future from a PCA of the most similar rows.

The paper gives no distance or scaling: we scale each signal and take the Euclidean distance. It
keeps 95% of the variance, which blurs the latest readings, so by default we keep more. Sensors
faster than 5 minutes are sampled at about 5 minutes, to keep the rows short.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from pydantic import Field

from glucast.arrays import Floats, Ints, lagged
from glucast.latent import complete_rows
from glucast.models.interface.forecaster import Range
from glucast.models.interface.personal import PersonalForecaster
from glucast.physiology import insulin_on_board_u
from glucast.recording import Recording
from glucast.windows import Windows, recent_glucose

COLUMN_MIN = 5
INSULIN_NOISE_U = 0.05  # A pump's increment. Finer detail in insulin on board is not believed.
LEAST_SCALE_MGDL, LEAST_SCALE_U = 10, 0.5  # A flat signal must not be scaled up to matter.


@dataclass(frozen=True)
class LvFit:
    library: Floats
    """Scaled rows: past glucose, past insulin on board, future glucose, future insulin on board."""
    past_steps: int
    steps_ahead: Ints
    scale_mgdl: float
    scale_u: float


class LatentVariable(PersonalForecaster):
    name = "lv"
    fit_type = LvFit

    neighbours: int = Field(default=1500, ge=2)
    kept_variance: float = Field(default=0.999, gt=0, le=1)

    def search_space(self) -> dict[str, Range]:
        return {"neighbours": Range(300, 4000, log=True), "kept_variance": Range(0.95, 1.0)}

    def fit_person(self, windows: Windows, seed: int) -> LvFit:
        recording = windows.recording
        stride = _stride(recording)
        origins, steps_ahead = windows.origins[::stride], windows.steps_ahead[::-stride][::-1]
        past_steps = recording.slots(windows.past_min)
        insulin = insulin_on_board_u(recording)
        scale_mgdl = max(recording.glucose_mgdl[origins].std(), LEAST_SCALE_MGDL)
        scale_u = max(insulin[origins].std(), LEAST_SCALE_U)
        future = origins[:, None] + steps_ahead
        library = np.hstack(
            [
                _known(recording, origins, past_steps, scale_mgdl, scale_u),
                recording.glucose_mgdl[future] / scale_mgdl,
                insulin[future] / scale_u,
            ]
        )
        return LvFit(library, past_steps, steps_ahead, scale_mgdl, scale_u)

    def forecast_person(
        self, fit: LvFit, recording: Recording, origins: Ints, steps: int
    ) -> Floats:
        known, noise = known_part(fit, recording, origins)
        future = complete_rows(fit.library, known, self.neighbours, self.kept_variance, noise)
        glucose = future[:, : len(fit.steps_ahead)] * fit.scale_mgdl
        path = np.hstack([recent_glucose(recording, origins, 1), glucose])
        line = scipy.interpolate.make_interp_spline(
            np.append(0, fit.steps_ahead), path, k=1, axis=1
        )
        return line(np.arange(1, steps + 1))


def known_part(fit: LvFit, recording: Recording, origins: Ints) -> tuple[Floats, Floats]:
    """The start of each origin's row, and how far each of its columns is distrusted."""
    known = _known(recording, origins, fit.past_steps, fit.scale_mgdl, fit.scale_u)
    # A slope learnt from small changes in the basal rate says nothing about a bolus.
    insulin = slice(known.shape[1] // 2, known.shape[1])
    seen = fit.library[:, insulin]
    known[:, insulin] = known[:, insulin].clip(seen.min(), seen.max())
    return known, np.repeat([0, INSULIN_NOISE_U / fit.scale_u], known.shape[1] // 2)


def _stride(recording: Recording) -> int:
    return max(1, recording.slots(COLUMN_MIN))


def _known(
    recording: Recording, origins: Ints, past_steps: int, scale_mgdl: float, scale_u: float
) -> Floats:
    glucose = recent_glucose(recording, origins, past_steps) / scale_mgdl
    insulin = lagged(insulin_on_board_u(recording), origins, past_steps) / scale_u
    return np.hstack([signal[:, :: -_stride(recording)][:, ::-1] for signal in (glucose, insulin)])


FAMILY = LatentVariable

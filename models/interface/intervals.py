"""90% prediction intervals around any family's forecasts, by conformalised quantile regression.

    lower or upper = forecast -/+ margin,    margin = c(horizon) exp(w . x)

x holds covariates: how far the target is from the last reading, how volatile glucose is, and so on.
Each side's weights w minimise the pinball loss of errors on data that the model was not fitted on.
The factor c then scales that side until 5% of those errors lie beyond it. As in cross-conformal
prediction (Vovk, 2015), c is set on each day with a w fitted on other days. The method follows
Romano, Patterson and Candès (2019), with a ratio in place of their additive correction.

A short history makes x look calm: a lone reading has no trend, and a first day has no habits. So
two simpler fallback intervals are fitted to the same days, and blended in until x can be believed:

- The "held" interval lies around the last reading, and knows only its level and the time of day. It
  needs neither a past nor the model, so it is right for a first reading, also after a long gap.
- The "recent" interval lies around the forecast, and also knows the last 20 minutes' volatility.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from glucast.arrays import Bools, Floats, Ints, last_true
from glucast.errors import FitError
from glucast.models.features.columns import TYPICAL_MGDL, compute_features
from glucast.models.interface.forecasts import FORECAST_RANGE_MGDL, Forecasts
from glucast.recording import DAY_MIN, Recording
from glucast.windows import in_chunks

TAIL_PROBABILITY = 0.05
MIN_MARGIN_MGDL = 0.5
SIDE_SIGNS = np.array([-1, 1])[:, None, None]

MAX_LEAD_MIN = 360  # Margins stop growing here, since the last reading no longer says anything.
MAX_FITTED_ERRORS = 40_000
PRIOR_ERRORS = 40  # The weights are pulled towards their priors as if by this many errors.
# A margin grows as a power of the lead, which is the time from the last reading to the target.
PRIOR_LEAD_POWER = 0.6
MIN_LEAD_POWER = 0.3

# The fallbacks' weights in the blend, by the minutes of history or of gap. Other values are
# interpolated linearly. The weights were chosen on the open studies.
HELD_WEIGHT_BY_HISTORY_MIN = {0: 1.0, 10: 0.7, 60: 0.25, DAY_MIN: 0.0}
RECENT_WEIGHT_BY_HISTORY_MIN = {DAY_MIN // 2: 1.0, 3 * DAY_MIN: 0.0}
HELD_WEIGHT_BY_GAP_MIN = {30: 0.0, 120: 0.5, DAY_MIN // 2: 1.0}
GAP_FADE_MIN = 10
"""A gap stops widening the intervals this long after the readings resume."""


@dataclass(frozen=True)
class Covariates:
    """The features that x holds, besides the lead, the forecast level and the forecast change."""

    widening: tuple[str, ...]
    """The features whose weights may not be negative, so that they can only widen an interval."""
    unconstrained: tuple[str, ...]
    uses_spread: bool = False
    """Whether x also holds the error that the model itself expects."""

    def values(self, forecasts: Forecasts) -> Floats:
        """Return x by origin and horizon. It starts with the constant, the lead and `widening`."""
        recording, origins = forecasts.recording, forecasts.origins
        lead_min = recording.reading_age_min[origins, None] + forecasts.horizons_min
        lead_half_hours = np.minimum(lead_min, MAX_LEAD_MIN) / 30
        typical_change_mgdl = 15 * lead_half_hours**PRIOR_LEAD_POWER
        change_mgdl = forecasts.predicted_mgdl - recording.last_reading_mgdl[origins, None]
        scaled_change = np.arcsinh(change_mgdl / typical_change_mgdl)
        features = compute_features(recording, origins)
        columns = [
            1.0,
            np.log(lead_half_hours),
            *(features[name][:, None].clip(-3, 3) for name in self.widening + self.unconstrained),
            3 * np.log(forecasts.predicted_mgdl / TYPICAL_MGDL),
            scaled_change,
            np.abs(scaled_change),
        ]
        if self.uses_spread and forecasts.spread_mgdl is not None:
            columns.append(3 * np.log(np.maximum(forecasts.spread_mgdl, 1) / typical_change_mgdl))
        return np.stack(np.broadcast_arrays(*columns), axis=-1)


TIME_OF_DAY_FEATURES = ("clock_sin_1", "clock_cos_1")
WIDENING_FEATURES = ("volatility_20", "volatility_120", "volatility_1440", "roughness_20")
UNCONSTRAINED_FEATURES = (
    *TIME_OF_DAY_FEATURES,
    "habit_volatility",
    "trend_7",
    "mean_10080",
    "since_bolus",
    "since_carbs",
    "missing",
)
# An hour of readings is enough to settle the fallbacks' features.
RECENT_COVARIATES = Covariates(("volatility_20", "roughness_20"), TIME_OF_DAY_FEATURES)
HELD_COVARIATES = Covariates((), TIME_OF_DAY_FEATURES)


def _empty_array() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Calibration:
    """A model's fitted prediction intervals. The fields are saved under their names.

    The weights w and the factors c have a row for the lower side and a row for the upper.
    """

    weights: Floats
    horizons_min: Ints
    factors: Floats
    uses_spread: bool
    # The fallbacks are empty in a model that was saved without them, and are then not blended in.
    recent_weights: Floats = field(default_factory=_empty_array)
    recent_factors: Floats = field(default_factory=_empty_array)
    held_weights: Floats = field(default_factory=_empty_array)
    held_factors: Floats = field(default_factory=_empty_array)

    @classmethod
    def of(cls, held_out: Sequence[Forecasts]) -> "Calibration":
        """Fit intervals to everyone's held-out forecasts together, as one person has few days."""
        horizons_min = held_out[0].horizons_min
        has_errors = [np.isfinite(person.errors_mgdl).any(axis=0) for person in held_out]
        unscored_horizons_min = horizons_min[~np.any(has_errors, axis=0)]
        if len(unscored_horizons_min):
            raise FitError(
                f"there is no reading {unscored_horizons_min[0]} min ahead to calibrate on"
            )

        uses_spread = all(person.spread_mgdl is not None for person in held_out)
        covariates = Covariates(WIDENING_FEATURES, UNCONSTRAINED_FEATURES, uses_spread)
        weights, factors = _fit_interval(held_out, covariates, _two_folds(held_out))
        # The fallbacks have too few weights to overfit, so they need no folds.
        recent_fit = _fit_interval(held_out, RECENT_COVARIATES)
        held_fit = _fit_interval([person.persistence for person in held_out], HELD_COVARIATES)
        return cls(weights, np.sort(horizons_min), factors, uses_spread, *recent_fit, *held_fit)

    def bounds(self, forecasts: Forecasts) -> tuple[Floats, Floats]:
        """Return the lower and the upper bound of each forecast's interval, in mg/dL."""

        def chunk_bounds(rows: Ints) -> Floats:
            chunk = forecasts.rows(rows)
            by_side = chunk.predicted_mgdl + SIDE_SIGNS * self._blended_margins(chunk)
            return by_side.swapaxes(0, 1)

        all_rows = np.arange(len(forecasts.origins))
        bounds = in_chunks(chunk_bounds, all_rows).clip(*FORECAST_RANGE_MGDL)
        return bounds[:, 0], bounds[:, 1]

    def _blended_margins(self, forecasts: Forecasts) -> Floats:
        """Return the margins, with the fallbacks blended in where the history is short."""
        covariates = Covariates(WIDENING_FEATURES, UNCONSTRAINED_FEATURES, self.uses_spread)
        margins = self._margins(forecasts, covariates, self.weights, self.factors)
        if not self.held_weights.size:
            return margins
        recent_weight, held_weight = _fallback_weights(forecasts.recording, forecasts.origins)
        if recent_weight.any() or held_weight.any():
            margins += recent_weight[:, None] * (self._recent_margins(forecasts) - margins)
            margins += held_weight[:, None] * (self._held_margins(forecasts) - margins)
        return margins

    def _recent_margins(self, forecasts: Forecasts) -> Floats:
        return self._margins(forecasts, RECENT_COVARIATES, self.recent_weights, self.recent_factors)

    def _held_margins(self, forecasts: Forecasts) -> Floats:
        """Return the distance from the forecast to each bound of the held interval.

        A bound moves outwards if the forecast lies beyond it.
        """
        persistence = forecasts.persistence
        margins = self._margins(persistence, HELD_COVARIATES, self.held_weights, self.held_factors)
        margins += SIDE_SIGNS * (persistence.predicted_mgdl - forecasts.predicted_mgdl)
        return np.maximum(margins, MIN_MARGIN_MGDL)

    def _margins(
        self, forecasts: Forecasts, covariates: Covariates, weights: Floats, factors: Floats
    ) -> Floats:
        """Return c exp(w . x) in mg/dL, by side, origin and horizon."""
        x = covariates.values(forecasts)
        margins = [
            np.interp(forecasts.horizons_min, self.horizons_min, c) * np.exp(x @ w)
            for w, c in zip(weights, factors, strict=True)
        ]
        return np.maximum(margins, MIN_MARGIN_MGDL)


def _fallback_weights(recording: Recording, origins: Ints) -> tuple[Floats, Floats]:
    """Return the weights of the recent interval and of the held interval, at each origin."""

    def look_up(weight_by_minutes: dict[int, float], minutes: Ints) -> Floats:
        return np.interp(minutes, list(weight_by_minutes), list(weight_by_minutes.values()))

    # Readings are numbered from 0 here. History counts readings, so a gap adds nothing to it.
    last_readings = recording.measured.cumsum()[origins] - 1
    history_min = last_readings * recording.step_min

    times_min = recording.minutes[recording.measured]
    weight_after_gap = look_up(HELD_WEIGHT_BY_GAP_MIN, np.diff(times_min, prepend=times_min[:1]))
    first_after_gap = np.maximum(last_true(weight_after_gap > 0)[last_readings], 0)
    since_gap_min = times_min[last_readings] - times_min[first_after_gap]
    gap_weight = weight_after_gap[first_after_gap] * np.maximum(1 - since_gap_min / GAP_FADE_MIN, 0)

    held_weight = np.maximum(look_up(HELD_WEIGHT_BY_HISTORY_MIN, history_min), gap_weight)
    return look_up(RECENT_WEIGHT_BY_HISTORY_MIN, history_min), held_weight


def _two_folds(held_out: Sequence[Forecasts]) -> list[Bools]:
    """Split everyone's rows into odd and even days, or into halves if there is only one day."""
    fold = np.concatenate([person.days % 2 == 1 for person in held_out])
    if fold.all() or not fold.any():
        fold = np.arange(len(fold)) >= len(fold) // 2
    return [fold, ~fold]


def _fit_interval(
    held_out: Sequence[Forecasts], covariates: Covariates, folds: Sequence[Bools] = ()
) -> tuple[Floats, Floats]:
    """Fit w and c for each side. With folds, c is set on each fold with a w from the other rows."""
    x = np.concatenate([covariates.values(person) for person in held_out])
    errors = np.concatenate([person.errors_mgdl for person in held_out])
    widening_count = len(covariates.widening)
    weights, factors = [], []
    for side_errors in (-errors, errors):
        side_weights = _fit_weights(x, side_errors, widening_count)
        ratios = side_errors / np.exp(x @ side_weights)
        for fold in folds:
            out_of_fold_weights = _fit_weights(x[~fold], side_errors[~fold], widening_count)
            ratios[fold] = side_errors[fold] / np.exp(x[fold] @ out_of_fold_weights)
        weights.append(side_weights)
        factors.append([_conformal_quantile(horizon_ratios) for horizon_ratios in ratios.T])
    return np.array(weights), np.array(factors)[:, held_out[0].horizons_min.argsort()]


def _fit_weights(x: Floats, errors: Floats, widening_count: int) -> Floats:
    """Fit one side's w by quantile regression. The errors are positive towards that side."""
    from scipy.optimize import minimize  # It is slow to import, and forecasts do not need it.

    is_measured = np.isfinite(errors)
    sample = np.random.default_rng(0).permutation(is_measured.sum())[:MAX_FITTED_ERRORS]
    x, errors = x[is_measured][sample], errors[is_measured][sample]

    prior = np.zeros(x.shape[1])
    prior[1] = PRIOR_LEAD_POWER
    growth_with_lead = np.exp(x @ prior)
    typical_error = max(np.abs(errors / growth_with_lead).sum() / max(len(x), 1), MIN_MARGIN_MGDL)
    prior[0] = np.log(2 * typical_error)
    loss_scale = TAIL_PROBABILITY * typical_error * growth_with_lead  # Every horizon counts alike.

    def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
        margins = np.exp(np.minimum(x @ weights, 10))
        pinball_slopes = ((errors < margins) - (1 - TAIL_PROBABILITY)) / loss_scale
        penalty_gradient = PRIOR_ERRORS * (weights - prior)
        loss = pinball_slopes @ (margins - errors) + penalty_gradient @ (weights - prior) / 2
        gradient = x.T @ (pinball_slopes * margins) + penalty_gradient
        return loss / (len(x) + 1), gradient / (len(x) + 1)

    minimums = np.full(len(prior), -np.inf)
    minimums[1] = MIN_LEAD_POWER
    minimums[2 : 2 + widening_count] = 0
    bounds = [(minimum, np.inf) for minimum in minimums]
    return minimize(loss_and_gradient, prior, jac=True, bounds=bounds, options={"ftol": 1e-6}).x


def _conformal_quantile(ratios: Floats) -> float:
    """Return the value that a new ratio like these exceeds with probability `TAIL_PROBABILITY`."""
    sorted_ratios = np.sort(ratios[np.isfinite(ratios)])
    rank = int(np.ceil((len(sorted_ratios) + 1) * (1 - TAIL_PROBABILITY)))
    return float(sorted_ratios[min(rank, len(sorted_ratios)) - 1])

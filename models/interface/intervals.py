"""90% intervals around any family's forecasts, by conformalised quantile regression.

    lower or upper = forecast -/+ c(horizon) exp(w . x)

x describes the moment: how far the target is from the last reading, how volatile glucose is, and
so on. Each side's w minimises the pinball loss of errors on data that the model was not fitted on.
c then scales that side until 5% of those errors lie beyond it. As in cross-conformal prediction
(Vovk, 2015), c is judged on each day with a w fitted on other days. The method follows Romano,
Patterson and Candès (2019), with a ratio in place of their additive correction.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucast.arrays import Floats, Ints
from glucast.errors import FitError
from glucast.models.features.columns import describe
from glucast.models.interface.forecasts import FORECAST_RANGE_MGDL, Forecasts

TAIL = 0.05
LEAST_REACH_MGDL = 0.5
LONGEST_LEAD_MIN = 360  # An older reading says no less about the future.
MOST_FITTED_ERRORS = 40_000
PRIOR_ERRORS = 40  # The weights are pulled to their priors as if by so many errors.
WIDENING = ("volatility_20", "volatility_120", "volatility_1440", "roughness_20")
CONTEXT = (
    *("clock_sin_1", "clock_cos_1", "habit_volatility", "trend_7", "mean_10080"),
    *("since_bolus", "since_carbs", "missing"),
)
LEAD_POWER, LEAST_LEAD_POWER = 0.6, 0.3


@dataclass(frozen=True)
class Calibration:
    """The arrays' first axis is the side: lower, then upper."""

    weights: Floats
    horizons_min: Ints
    factors: Floats
    uses_spread: bool

    @classmethod
    def of(cls, unseen: Sequence[Forecasts]) -> "Calibration":
        """Calibrate on everyone's forecasts together: one person has too few days."""
        uses_spread = all(person.spread_mgdl is not None for person in unseen)
        terms = np.concatenate([_terms(person, uses_spread) for person in unseen])
        errors = np.concatenate([person.errors_mgdl for person in unseen])
        odd = np.concatenate([person.days % 2 == 1 for person in unseen])
        horizons = unseen[0].horizons_min
        if len(unscored := horizons[np.isnan(errors).all(axis=0)]):
            raise FitError(f"there is no reading {unscored[0]} min ahead to calibrate on")
        if odd.all() or not odd.any():
            odd = np.arange(len(odd)) >= len(odd) // 2

        weights, factors = [], []
        for beyond in (-errors, errors):
            ratios = np.empty_like(beyond)
            for half in (odd, ~odd):
                other_days = _fit_side(terms[~half], beyond[~half])
                ratios[half] = beyond[half] / np.exp(terms[half] @ other_days)
            weights.append(_fit_side(terms, beyond))
            factors.append([_conformal_quantile(column) for column in ratios.T])
        order = horizons.argsort()
        return cls(np.array(weights), horizons[order], np.array(factors)[:, order], uses_spread)

    def bounds(self, forecasts: Forecasts) -> tuple[Floats, Floats]:
        terms = _terms(forecasts, self.uses_spread)
        below, above = (
            np.interp(forecasts.horizons_min, self.horizons_min, factors) * np.exp(terms @ weights)
            for weights, factors in zip(self.weights, self.factors, strict=True)
        )
        lower = forecasts.predicted_mgdl - np.maximum(below, LEAST_REACH_MGDL)
        upper = forecasts.predicted_mgdl + np.maximum(above, LEAST_REACH_MGDL)
        return lower.clip(*FORECAST_RANGE_MGDL), upper.clip(*FORECAST_RANGE_MGDL)


def _terms(forecasts: Forecasts, uses_spread: bool) -> Floats:
    """x for each origin and horizon. The first terms are the constant, the lead and `WIDENING`."""
    recording, origins, predicted = forecasts.recording, forecasts.origins, forecasts.predicted_mgdl
    age_min = recording.reading_age_min[origins]
    lead = np.minimum(age_min[:, None] + forecasts.horizons_min, LONGEST_LEAD_MIN) / 30
    change = np.arcsinh((predicted - recording.last_reading_mgdl[origins, None]) / (15 * lead**0.6))
    features = describe(recording, origins)
    terms = [
        1.0,
        np.log(lead),
        *(features[name][:, None].clip(-3, 3) for name in (*WIDENING, *CONTEXT)),
        3 * np.log(predicted / 140),
        change,
        np.abs(change),
    ]
    if uses_spread and forecasts.spread_mgdl is not None:
        terms.append(3 * np.log(np.maximum(forecasts.spread_mgdl, 1) / (15 * lead**0.6)))
    return np.stack(np.broadcast_arrays(*terms), axis=-1)


def _fit_side(terms: Floats, beyond: Floats) -> Floats:
    """The weights of one side. `beyond` is each error, counted towards that side."""
    from scipy.optimize import minimize  # It is slow to import, and forecasts do not need it.

    measured = np.isfinite(beyond)
    some = np.random.default_rng(0).permutation(measured.sum())[:MOST_FITTED_ERRORS]
    x, beyond = terms[measured][some], beyond[measured][some]
    prior = np.zeros(x.shape[1])
    prior[1] = LEAD_POWER
    growth = np.exp(x @ prior)
    typical = max(np.abs(beyond / growth).sum() / max(len(x), 1), LEAST_REACH_MGDL)
    prior[0] = np.log(2 * typical)
    scale = TAIL * typical * growth  # So that every horizon counts alike.

    def loss(weights: Floats) -> tuple[float, Floats]:
        reach = np.exp(np.minimum(x @ weights, 10))
        slope = ((beyond < reach) - (1 - TAIL)) / scale
        pull = PRIOR_ERRORS * (weights - prior)
        value = slope @ (reach - beyond) + pull @ (weights - prior) / 2
        return value / (len(x) + 1), (x.T @ (slope * reach) + pull) / (len(x) + 1)

    least = np.full(len(prior), -np.inf)
    least[1 : 2 + len(WIDENING)] = [LEAST_LEAD_POWER, *[0] * len(WIDENING)]
    bounds = [(low, np.inf) for low in least]
    return minimize(loss, prior, jac=True, bounds=bounds, options={"ftol": 1e-6}).x


def _conformal_quantile(ratios: Floats) -> float:
    """The value that a new ratio exceeds with probability `TAIL`, if it is like these."""
    ordered = np.sort(ratios[np.isfinite(ratios)])
    rank = int(np.ceil((len(ordered) + 1) * (1 - TAIL)))
    return float(ordered[min(rank, len(ordered)) - 1])

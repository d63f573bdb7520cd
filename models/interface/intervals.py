"""90% intervals around any family's forecasts, by conformalised quantile regression.

    lower or upper = forecast -/+ c(horizon) exp(w . x)

x describes the moment: how far the target is from the last reading, how volatile glucose is, and
so on. Each side's w minimises the pinball loss of errors on data that the model was not fitted on.
c then scales that side until 5% of those errors lie beyond it. As in cross-conformal prediction
(Vovk, 2015), c is judged on each day with a w fitted on other days. The method follows Romano,
Patterson and Candès (2019), with a ratio in place of their additive correction.

A short history makes x look calm: a lone reading has no trend, and a first day has no habits. So
two plainer intervals are fitted to the same days, and they stand in until x can be believed:

- The held interval lies around the last reading, and knows only its level and the time of day. It
  needs neither a past nor the model, so it is right for a first reading, also after a long gap.
- The recent interval lies around the forecast, and also knows the last 20 minutes' volatility.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from glucast.arrays import Bools, Floats, Ints, last_true
from glucast.errors import FitError
from glucast.models.features.columns import describe
from glucast.models.interface.forecasts import FORECAST_RANGE_MGDL, Forecasts
from glucast.recording import DAY_MIN, Recording
from glucast.windows import in_pieces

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
SIDES = np.array([-1, 1])[:, None, None]

# What the two plain intervals may use. An hour of readings is enough to settle these.
RECENT_WIDENING, CLOCK = ("volatility_20", "roughness_20"), ("clock_sin_1", "clock_cos_1")
# Shares by minutes, with straight lines between. They were chosen on the open studies.
HELD_SHARE_BY_HISTORY = {0: 1.0, 10: 0.7, 60: 0.25, DAY_MIN: 0.0}
RECENT_SHARE_BY_HISTORY = {DAY_MIN // 2: 1.0, 3 * DAY_MIN: 0.0}
HELD_SHARE_BY_GAP = {30: 0.0, 120: 0.5, DAY_MIN // 2: 1.0}
GAP_FORGOTTEN_MIN = 10


def _not_fitted() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Calibration:
    """The arrays' first axis is the side: lower, then upper."""

    weights: Floats
    horizons_min: Ints
    factors: Floats
    uses_spread: bool
    recent_weights: Floats = field(default_factory=_not_fitted)
    recent_factors: Floats = field(default_factory=_not_fitted)
    held_weights: Floats = field(default_factory=_not_fitted)
    held_factors: Floats = field(default_factory=_not_fitted)
    """These four serve short histories. A model that was saved without them keeps its intervals."""

    @classmethod
    def of(cls, unseen: Sequence[Forecasts]) -> "Calibration":
        """Calibrate on everyone's forecasts together: one person has too few days."""
        uses_spread = all(person.spread_mgdl is not None for person in unseen)
        odd = np.concatenate([person.days % 2 == 1 for person in unseen])
        horizons = unseen[0].horizons_min
        scored = np.any([np.isfinite(person.errors_mgdl).any(axis=0) for person in unseen], axis=0)
        if not scored.all():
            raise FitError(f"there is no reading {horizons[~scored][0]} min ahead to calibrate on")
        if odd.all() or not odd.any():
            odd = np.arange(len(odd)) >= len(odd) // 2

        weights, factors = _fit(unseen, Terms(WIDENING, CONTEXT, uses_spread), odd)
        # With so few weights, errors on the fitted days are like those on any other.
        recent = _fit(unseen, RECENT_TERMS)
        held = _fit([person.persistence for person in unseen], HELD_TERMS)
        return cls(weights, np.sort(horizons), factors, uses_spread, *recent, *held)

    def bounds(self, forecasts: Forecasts) -> tuple[Floats, Floats]:
        def at_rows(rows: Ints) -> Floats:
            return self._bounds(forecasts.rows(rows)).swapaxes(0, 1)

        bounds = in_pieces(at_rows, np.arange(len(forecasts.origins))).clip(*FORECAST_RANGE_MGDL)
        return bounds[:, 0], bounds[:, 1]

    def _bounds(self, forecasts: Forecasts) -> Floats:
        terms = Terms(WIDENING, CONTEXT, self.uses_spread).of(forecasts)
        reach = self._reach(forecasts, terms, self.weights, self.factors)
        recent_share, held_share = _plain_shares(forecasts.recording, forecasts.origins)
        if self.held_weights.size and (recent_share.any() or held_share.any()):
            reach += recent_share[:, None] * (self._recent_reach(forecasts) - reach)
            reach += held_share[:, None] * (self._held_reach(forecasts) - reach)
        return forecasts.predicted_mgdl + SIDES * reach

    def _recent_reach(self, forecasts: Forecasts) -> Floats:
        terms = RECENT_TERMS.of(forecasts)
        return self._reach(forecasts, terms, self.recent_weights, self.recent_factors)

    def _held_reach(self, forecasts: Forecasts) -> Floats:
        """To the bounds around the last reading, which move out if the forecast is beyond them."""
        held = forecasts.persistence
        reach = self._reach(held, HELD_TERMS.of(held), self.held_weights, self.held_factors)
        reach += SIDES * (held.predicted_mgdl - forecasts.predicted_mgdl)
        return np.maximum(reach, LEAST_REACH_MGDL)

    def _reach(
        self, forecasts: Forecasts, terms: Floats, weights: Floats, factors: Floats
    ) -> Floats:
        """How far each bound is from the forecast: by side, origin and horizon."""
        reach = [
            np.interp(forecasts.horizons_min, self.horizons_min, c) * np.exp(terms @ w)
            for w, c in zip(weights, factors, strict=True)
        ]
        return np.maximum(reach, LEAST_REACH_MGDL)


@dataclass(frozen=True)
class Terms:
    """The features in x, besides the lead, the level and the forecast change."""

    widening: tuple[str, ...]
    """More of these never narrows an interval."""
    context: tuple[str, ...]
    uses_spread: bool = False

    def of(self, forecasts: Forecasts) -> Floats:
        """x for each origin and horizon. It starts with the constant, the lead and `widening`."""
        recording, origins = forecasts.recording, forecasts.origins
        predicted, age_min = forecasts.predicted_mgdl, recording.reading_age_min[origins]
        lead = np.minimum(age_min[:, None] + forecasts.horizons_min, LONGEST_LEAD_MIN) / 30
        usual_mgdl = 15 * lead**0.6
        change = np.arcsinh((predicted - recording.last_reading_mgdl[origins, None]) / usual_mgdl)
        features = describe(recording, origins)
        terms = [
            1.0,
            np.log(lead),
            *(features[name][:, None].clip(-3, 3) for name in (*self.widening, *self.context)),
            3 * np.log(predicted / 140),
            change,
            np.abs(change),
        ]
        if self.uses_spread and forecasts.spread_mgdl is not None:
            terms.append(3 * np.log(np.maximum(forecasts.spread_mgdl, 1) / usual_mgdl))
        return np.stack(np.broadcast_arrays(*terms), axis=-1)


RECENT_TERMS, HELD_TERMS = Terms(RECENT_WIDENING, CLOCK), Terms((), CLOCK)


def _plain_shares(recording: Recording, origins: Ints) -> tuple[Floats, Floats]:
    """Of the recent and the held interval. History counts readings, so a gap adds nothing to it."""

    def share(table: dict[int, float], minutes: Ints) -> Floats:
        return np.interp(minutes, list(table), list(table.values()))

    minutes = recording.minutes[recording.measured]
    latest = recording.measured.cumsum()[origins] - 1
    history_min = latest * recording.step_min
    after_gap = share(HELD_SHARE_BY_GAP, np.diff(minutes, prepend=minutes[:1]))
    resumed = np.maximum(last_true(after_gap > 0)[latest], 0)
    fading = np.maximum(1 - (minutes[latest] - minutes[resumed]) / GAP_FORGOTTEN_MIN, 0)
    held = np.maximum(share(HELD_SHARE_BY_HISTORY, history_min), after_gap[resumed] * fading)
    return share(RECENT_SHARE_BY_HISTORY, history_min), held


def _fit(
    unseen: Sequence[Forecasts], terms: Terms, odd: Bools | None = None
) -> tuple[Floats, Floats]:
    """w and c for each side. Given the odd days, c is judged with a w from the other days."""
    x, widening = np.concatenate(list(map(terms.of, unseen))), len(terms.widening)
    errors = np.concatenate([person.errors_mgdl for person in unseen])
    weights, factors = [], []
    for beyond in (-errors, errors):
        weights.append(_fit_side(x, beyond, widening))
        ratios = beyond / np.exp(x @ weights[-1])
        if odd is not None:
            for half in (odd, ~odd):
                other_days = _fit_side(x[~half], beyond[~half], widening)
                ratios[half] = beyond[half] / np.exp(x[half] @ other_days)
        factors.append([_conformal_quantile(column) for column in ratios.T])
    return np.array(weights), np.array(factors)[:, unseen[0].horizons_min.argsort()]


def _fit_side(terms: Floats, beyond: Floats, widening: int) -> Floats:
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
    least[1], least[2 : 2 + widening] = LEAST_LEAD_POWER, 0
    bounds = [(low, np.inf) for low in least]
    return minimize(loss, prior, jac=True, bounds=bounds, options={"ftol": 1e-6}).x


def _conformal_quantile(ratios: Floats) -> float:
    """The value that a new ratio exceeds with probability `TAIL`, if it is like these."""
    ordered = np.sort(ratios[np.isfinite(ratios)])
    rank = int(np.ceil((len(ordered) + 1) * (1 - TAIL)))
    return float(ordered[min(rank, len(ordered)) - 1])

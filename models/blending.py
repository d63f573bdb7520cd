"""The weights with which an ensemble blends its members' forecasts, and their cross-validation.

    minimise w' (C + penalty I) w,    with w >= 0 and sum(w) = 1

C holds the mean products of the members' errors, on forecasts for days that they were not fitted
on. The penalty shares the weight among members that are about as good as each other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from glucast.arrays import Floats
from glucast.models.interface.forecasts import Forecasts

FOLDS = 4

MemberForecasts = Mapping[str, Forecasts]
"""One person's forecasts by each family, all from the same origins."""


def error_products(
    people: Sequence[MemberForecasts], families: Sequence[str], without_fold: int | None = None
) -> Floats | None:
    """Return C for these families, or None if no forecast has a reading to be scored on.

    Each person's errors at each horizon are divided by the best member's, so that all count alike.
    """
    total = np.zeros((len(families), len(families)))
    count = 0
    for members in people:
        any_member = next(iter(members.values()))
        # A member that failed for someone is charged with the errors of persistence.
        persistence = any_member.persistence
        errors_mgdl = np.stack(
            [members.get(name, persistence).errors_mgdl for name in families], axis=-1
        )
        if without_fold is not None:
            errors_mgdl = errors_mgdl[any_member.days % FOLDS != without_fold]
        for horizon_errors_mgdl in errors_mgdl.swapaxes(0, 1):
            rows = horizon_errors_mgdl[np.isfinite(horizon_errors_mgdl).all(axis=1)]
            if len(rows):
                best_mean_square = np.mean(rows**2, axis=0).min()
                total += rows.T @ rows / max(best_mean_square, 1)
                count += len(rows)
    return total / count if count else None


def solve_weights(products: Floats, penalty: float) -> Floats:
    """Return the weights w for the error products C."""
    # With R'R = C + penalty I, non-negative least squares minimises |R w|^2 + (sum(w) - 1)^2. That
    # only draws the sum towards 1, but has the same solution up to scale.
    R = np.linalg.cholesky(products + penalty * np.eye(len(products))).T
    targets = np.append(np.zeros(len(R)), 1)
    weights, _ = scipy.optimize.nnls(np.vstack([R, np.ones(len(R))]), targets)
    return weights / weights.sum()


def weighted_mean(members: MemberForecasts, weights: Mapping[str, float]) -> Forecasts:
    """Return the blend of the members' forecasts, and of their responses to probes if any."""
    any_member = next(iter(members.values()))

    def blend(array_name: str) -> Floats:
        parts = [weights[name] * member.arrays[array_name] for name, member in members.items()]
        return np.sum(parts, axis=0)

    return Forecasts(
        any_member.recording,
        any_member.origins,
        any_member.horizons_min,
        predicted_mgdl=blend("predicted_mgdl"),
        spread_mgdl=_mean_expected_error_mgdl(members),
        responses_mgdl=None if any_member.responses_mgdl is None else blend("responses_mgdl"),
    )


@dataclass(frozen=True)
class CrossValidation:
    """What is needed to blend each day's validation forecasts with weights from other days.

    Otherwise the ensemble would be scored on the very errors that chose its weights.
    """

    families: list[str]
    products_by_fold: list[Floats]
    """For each fold, C from the days outside it."""

    @classmethod
    def of(cls, people: Sequence[MemberForecasts], families: Sequence[str] = ()) -> Self:
        """Learn from these people, for the given families or else for all that they have."""
        families = list(families) or families_in(people)
        products_by_fold = []
        for fold in range(FOLDS):
            products = error_products(people, families, without_fold=fold)
            if products is None:  # With no other day to learn from, the weights are equal.
                products = np.zeros((len(families), len(families)))
            products_by_fold.append(products)
        return cls(families, products_by_fold)

    def blend(self, members: MemberForecasts, penalty: float) -> Forecasts:
        """Return the blend of one person's validation forecasts."""
        positions = [self.families.index(name) for name in members]
        weights_by_fold = np.array(
            [
                solve_weights(products[np.ix_(positions, positions)], penalty)
                for products in self.products_by_fold
            ]
        )
        any_member = next(iter(members.values()))
        weights_by_origin = weights_by_fold[any_member.days % FOLDS]
        by_member_mgdl = [member.predicted_mgdl for member in members.values()]
        return replace(
            any_member,
            predicted_mgdl=np.sum(weights_by_origin.T[:, :, None] * by_member_mgdl, axis=0),
            spread_mgdl=_mean_expected_error_mgdl(members),
        )


def families_in(people: Sequence[MemberForecasts]) -> list[str]:
    """Return the families that have forecasts for anyone, in the order in which they appear."""
    return list(dict.fromkeys(name for members in people for name in members))


def _mean_expected_error_mgdl(members: MemberForecasts) -> Floats | None:
    """Return the mean of the errors that the members expect, or None if no member says."""
    errors = [member.spread_mgdl for member in members.values() if member.spread_mgdl is not None]
    return np.mean(errors, axis=0) if errors else None

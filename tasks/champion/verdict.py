"""Deciding from a contest's errors whether the challenger wins, and measuring drift."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd

from glucast.arrays import Floats
from glucast.models.interface.forecasts import Forecasts
from glucast.scoring.comparison import daily_sums, rmse_gap
from glucast.scoring.intervals import LOW_MGDL
from glucast.workspace.bundle import Card
from glucast.workspace.params.schema import RetrainingSettings

MODELS = ("champion", "challenger", "persistence")
SkipReason = Literal["unknown to the champion", "unknown to the challenger", "no unseen reading"]
"""Why the two models could not be compared for a person."""


@dataclass(frozen=True, repr=False)
class PersonErrors:
    """One person's errors in a contest, as sums.

    A row of sums is the number of targets, and then the sum of squared errors of each of `MODELS`.
    """

    subject: str
    horizons_min: list[int]
    daily_sums: Floats
    """A row for each day."""
    low_sums: Floats
    """One row, for the low readings of all days."""

    @classmethod
    def of(cls, forecasts: dict[str, Forecasts]) -> Self:
        """Sum the errors of each of `MODELS`, whose forecasts must have the same origins."""
        champion = forecasts["champion"]
        has_reading = np.isfinite(champion.actual_mgdl)
        errors_mgdl = np.array([forecasts[model].errors_mgdl[has_reading] for model in MODELS])
        origin_rows, _ = np.nonzero(has_reading)
        is_low = champion.actual_mgdl[has_reading] < LOW_MGDL
        return cls(
            champion.subject,
            champion.horizons_min.tolist(),
            daily_sums(champion.days[origin_rows], *errors_mgdl),
            np.array([is_low.sum(), *np.sum(errors_mgdl[:, is_low] ** 2, axis=1)]),
        )


@dataclass(frozen=True, repr=False)
class Verdict:
    """The result of a contest."""

    promoted: bool
    reason: str
    figures: dict[str, float]
    """By the names that they have in MLflow, such as `challenger/rmse_mgdl`."""
    people: pd.DataFrame
    """A row for each person, with each model's RMSE."""


def judge(
    outcomes: list[PersonErrors | SkipReason], champion: Card, settings: RetrainingSettings
) -> Verdict:
    """Decide whether the challenger is promoted, from what the contest found for each person."""
    people = [outcome for outcome in outcomes if isinstance(outcome, PersonErrors)]
    table = pd.DataFrame(map(_table_row, people))
    figures: dict[str, float] = {}
    if people:
        figures = _error_figures(people, table) | _drift_figures(people, table, champion)

    if lost_people := outcomes.count("unknown to the challenger"):
        promoted = False
        reason = f"the challenger has no forecast for {lost_people} of the champion's people"
    elif people:
        promoted, reason = _compare_errors(figures, people[0].horizons_min, settings)
    elif "no unseen reading" in outcomes:
        promoted, reason = False, "there is no reading that neither was fitted on"
    else:
        promoted, reason = True, "the champion can forecast for nobody in these data"
    return Verdict(promoted, reason, figures, table)


def drift_sentence(figures: dict[str, float]) -> str | None:
    """Say how the champion's error has changed since it was new. None if that is unknown."""
    if "drift/champion_pct" not in figures:
        return None
    return (
        f"RMSE was {figures['drift/champion_then_mgdl']:.2f} mg/dL when it was new, and is "
        f"{figures['drift/champion_now_mgdl']:.2f} now ({figures['drift/champion_pct']:+z.0f}%). "
        f"Persistence's changed by {figures['drift/persistence_pct']:+z.0f}%."
    )


def _compare_errors(
    figures: dict[str, float], horizons_min: list[int], settings: RetrainingSettings
) -> tuple[bool, str]:
    """Return whether the challenger wins on its errors, and why."""
    errors = _describe_errors(figures, horizons_min)
    if figures["gain_pct"] <= settings.least_gain_pct:
        margin = f" by {settings.least_gain_pct:g}%" if settings.least_gain_pct else ""
        return False, f"the challenger is not better{margin}. {errors}"

    if figures["low_targets"]:
        lows = f"On readings below {LOW_MGDL}, it is {_both_values(figures, 'low_rmse_mgdl')}"
        if figures["challenger/low_rmse_mgdl"] > figures["champion/low_rmse_mgdl"]:
            return False, f"the challenger is worse on lows. {errors}. {lows}"
    else:
        lows = f"No reading was below {LOW_MGDL} mg/dL"

    # These are the bounds of the gain's 95% interval. With too few days, it has no width.
    if 0 < figures["gain_low_mgdl"] < figures["gain_high_mgdl"]:
        return True, f"the challenger is better. {errors}. {lows}"
    # A gain within the noise still wins, since the challenger has learnt from later days.
    return True, f"the challenger is no worse, but its gain is within the noise. {errors}. {lows}"


def _describe_errors(figures: dict[str, float], horizons_min: list[int]) -> str:
    """Give both models' RMSE in a sentence, with the challenger's gain and its interval."""
    *first_horizons, last_horizon = map(str, horizons_min)
    horizons = f"{', '.join(first_horizons)} and {last_horizon}" if first_horizons else last_horizon
    gain_mgdl = figures["champion/rmse_mgdl"] - figures["challenger/rmse_mgdl"]
    lower_mgdl, upper_mgdl = figures["gain_low_mgdl"], figures["gain_high_mgdl"]
    if lower_mgdl < upper_mgdl:
        interval = f"95% interval {lower_mgdl:z.2f} to {upper_mgdl:z.2f}"
    else:
        interval = "too few days to judge"
    return (
        f"Its RMSE at {horizons} min is {_both_values(figures, 'rmse_mgdl')}, "
        f"a gain of {gain_mgdl:z.2f} ({interval})"
    )


def _both_values(figures: dict[str, float], measure: str) -> str:
    challenger, champion = figures[f"challenger/{measure}"], figures[f"champion/{measure}"]
    return f"{challenger:.2f} against {champion:.2f} mg/dL"


def _table_row(person: PersonErrors) -> dict[str, object]:
    sums = person.daily_sums.sum(axis=0)
    row: dict[str, object] = {"subject": person.subject, "targets": int(sums[0])}
    for model, rmse_mgdl in _rmse_by_model(sums).items():
        row[f"{model}_rmse_mgdl"] = rmse_mgdl
    return row


def _error_figures(people: list[PersonErrors], table: pd.DataFrame) -> dict[str, float]:
    """Return each model's RMSE over all readings and over the lows, and the challenger's gain.

    The overall RMSE is a mean over people. The RMSE on lows pools everyone's, since lows are few.
    """
    low_sums = np.sum([person.low_sums for person in people], axis=0)
    low_targets = low_sums[0]
    figures = {"people": len(people), "targets": table["targets"].sum(), "low_targets": low_targets}
    for model in MODELS:
        figures[f"{model}/rmse_mgdl"] = float(table[f"{model}_rmse_mgdl"].mean())
        if low_targets:
            figures[f"{model}/low_rmse_mgdl"] = _rmse_by_model(low_sums)[model]
    gain_mgdl, lower_mgdl, upper_mgdl = rmse_gap([person.daily_sums for person in people])
    return figures | {
        "gain_pct": 100 * gain_mgdl / (figures["champion/rmse_mgdl"] or 1),
        "gain_low_mgdl": lower_mgdl,
        "gain_high_mgdl": upper_mgdl,
    }


def _drift_figures(
    people: list[PersonErrors], table: pd.DataFrame, champion: Card
) -> dict[str, float]:
    """Return how the champion's error has changed since its own test days, for its own people.

    Persistence's change is given too, since it shows whether the days have simply been harder.
    """
    original_errors_mgdl = [
        champion.initial_rmse_mgdl(person.subject, person.horizons_min)
        for person in people
        if person.subject in champion.test_rmse_mgdl
    ]
    if not original_errors_mgdl:
        return {}
    champion_then_mgdl, persistence_then_mgdl = np.mean(original_errors_mgdl, axis=0)
    rows = table[table["subject"].isin(list(champion.test_rmse_mgdl))]
    figures: dict[str, float] = {}
    for model, then_mgdl in (
        ("champion", champion_then_mgdl),
        ("persistence", persistence_then_mgdl),
    ):
        now_mgdl = float(rows[f"{model}_rmse_mgdl"].mean())
        figures[f"drift/{model}_then_mgdl"] = then_mgdl
        figures[f"drift/{model}_now_mgdl"] = now_mgdl
        figures[f"drift/{model}_pct"] = 100 * (now_mgdl - then_mgdl) / (then_mgdl or 1)
    return figures


def _rmse_by_model(sums: Floats) -> dict[str, float]:
    targets, squared_errors = sums[0], sums[1:]
    return dict(zip(MODELS, np.sqrt(squared_errors / targets).tolist(), strict=True))

"""The names and order in which metrics.json is read."""

import math
from collections.abc import Collection
from typing import Any

from glucast.simulator.names import count_of_people

BASELINE = "persistence"
ALARMS = "alarms"
"""The key in metrics.json that is not a family."""
FROM_PAPERS = ("hbj", "lv", "nar", "ffnn", "kalman")
APP_CAVEAT = (
    "An app's forecasts assume no further automatic dose, so they are not meant as the likeliest "
    "course. oref is the algorithm of Trio and AndroidAPS. Its curves are for insulin alone (IOB), "
    "logged meals (COB), unannounced meals (UAM) and a stopped basal (ZT). It cuts ZT short where "
    "that rises above the target, and nothing is scored past the cut."
)
MOST_NAMES = 5
HEADLINE_HORIZONS = ("h30", "h60")


def as_json(figures: dict[str, float]) -> dict[str, float | None]:
    return {key: None if math.isnan(value) else value for key, value in figures.items()}


def headline_horizons(summary: dict[str, Any]) -> list[str]:
    return headline_of(list(summary[BASELINE]))


def headline_of(horizons: list[str]) -> list[str]:
    return [key for key in HEADLINE_HORIZONS if key in horizons] or horizons[-2:]


def ranked(summary: dict[str, Any]) -> list[str]:
    """The families, from the least test error to the most."""
    return sorted(summary, key=lambda name: mean_ratio(summary, name))


def mean_ratio(summary: dict[str, Any], name: str) -> float:
    """A family's RMSE over persistence's, as a mean over the headline horizons."""
    ratios = [summary[name][horizon]["rmse_ratio"] or 1 for horizon in headline_horizons(summary)]
    return sum(ratios) / len(ratios)


def caveats(
    families: Collection[str], pretrained_on: list[str], quality: list[dict[str, Any]]
) -> list[str]:
    """What a reader of these families' scores must know."""
    notes = []
    if adapted := [name for name in FROM_PAPERS if name in families]:
        notes.append(f"By default, these depart from their papers: {', '.join(adapted)}.")
    if "pretrained" in families:
        notes.append("pretrained goes on learning from each person's past during the test days.")
    if "loop" in families and (count := sum(not own["insulin_u_per_day"] for own in quality)):
        who = count_of_people(count, simulated=False)
        notes.append(f"For {who} with no insulin logs, loop has only momentum and correction.")
    if pretrained_on:
        names = ", ".join(pretrained_on[:MOST_NAMES]) + " and more" * (
            len(pretrained_on) > MOST_NAMES
        )
        notes.append(
            f"pretrained was trained on {len(pretrained_on)} of these people ({names}). Its scores "
            "are too good, as are those of the risk alarms, and of an ensemble that has it."
        )
    return notes

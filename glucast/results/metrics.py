"""Reading metrics.json: its keys, the ranking of its families, and the caveats on their scores.

The file holds scores by family and then by horizon, as in `metrics["arx"]["h30"]["rmse_mgdl"]`.
It also has the key `ALARMS`, which must be removed before the families are ranked.
"""

import math
from collections.abc import Collection
from typing import Any

from glucast.simulator.names import count_of_people

BASELINE = "persistence"
ALARMS = "alarms"
"""The one key in metrics.json that is not a family."""
HEADLINE_HORIZONS = ("h30", "h60")
FAMILIES_FROM_PAPERS = ("hbj", "lv", "nar", "ffnn", "kalman")
MAX_NAMES_IN_CAVEAT = 5
APP_CAVEAT = (
    "An app's forecasts assume no further automatic dose, so they are not meant as the likeliest "
    "course. oref is the algorithm of Trio and AndroidAPS. Its curves are for insulin alone (IOB), "
    "logged meals (COB), unannounced meals (UAM) and a stopped basal (ZT). It cuts ZT short where "
    "that rises above the target, and nothing is scored past the cut."
)


def nan_to_none(scores: dict[str, float]) -> dict[str, float | None]:
    """Replace NaN, which JSON cannot hold, with None."""
    return {key: None if math.isnan(value) else value for key, value in scores.items()}


def horizon_min_of(key: str) -> int:
    """Return the minutes of a horizon's key: 30 for "h30"."""
    return int(key.removeprefix("h"))


def headline_horizons(metrics: dict[str, Any]) -> list[str]:
    """Return the keys of the one or two horizons that a run's tables show."""
    return pick_headline_horizons(list(metrics[BASELINE]))


def pick_headline_horizons(keys: list[str]) -> list[str]:
    """Pick whichever of "h30" and "h60" are among these keys, or else the last two."""
    return [key for key in HEADLINE_HORIZONS if key in keys] or keys[-2:]


def rank_families(metrics: dict[str, Any]) -> list[str]:
    """Return the families' names, from the least test error to the most."""
    return sorted(metrics, key=lambda name: mean_ratio(metrics, name))


def mean_ratio(metrics: dict[str, Any], name: str) -> float:
    """Return a family's RMSE over persistence's, as a mean over the headline horizons."""
    # There is no ratio where persistence makes no error, as on a flat record.
    ratios = [metrics[name][horizon]["rmse_ratio"] or 1 for horizon in headline_horizons(metrics)]
    return sum(ratios) / len(ratios)


def caveats(
    families: Collection[str], pretrained_on: list[str], quality: list[dict[str, Any]]
) -> list[str]:
    """Return the sentences that a reader of these families' scores must see.

    `pretrained_on` names the people in `pretrained`'s training data. If there are any, the sentence
    on them is the last. `quality` holds each person's quality report.
    """
    sentences = []
    if from_papers := [name for name in FAMILIES_FROM_PAPERS if name in families]:
        sentences.append(f"By default, these depart from their papers: {', '.join(from_papers)}.")
    if "pretrained" in families:
        sentences.append(
            "pretrained goes on learning from each person's past during the test days."
        )
    without_insulin = [report for report in quality if not report["insulin_u_per_day"]]
    if "loop" in families and without_insulin:
        people = count_of_people(len(without_insulin), simulated=False)
        sentences.append(
            f"For {people} with no insulin logs, loop has only momentum and correction."
        )
    if pretrained_on:
        names = ", ".join(pretrained_on[:MAX_NAMES_IN_CAVEAT])
        if len(pretrained_on) > MAX_NAMES_IN_CAVEAT:
            names += " and more"
        sentences.append(
            f"pretrained was trained on {len(pretrained_on)} of these people ({names}). Its scores "
            "are too good, as are those of the risk alarms, and of an ensemble that has it."
        )
    return sentences

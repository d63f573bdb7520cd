"""Averaging each person's scores by model and horizon, for metrics.json."""

import math

import pandas as pd

from glucast.results.metrics import BASELINE, nan_to_none
from glucast.scoring.intervals import TARGET_GROUPS

KEY_COLUMNS = ["model", "horizon_min"]
GAP_KEYS = ("rmse_gap_mgdl", "rmse_gap_low_mgdl", "rmse_gap_high_mgdl")

RmseGaps = dict[tuple[str, int], tuple[float, float, float]]
"""By model and horizon: the `rmse_gap` to the best model, with its confidence limits."""

Summary = dict[str, dict[str, dict[str, float | None]]]
"""By model, then by horizon ("h30"), then by the score's name."""


def summarise(scores: pd.DataFrame, held_out: pd.DataFrame, gaps: RmseGaps) -> Summary:
    """Average two tables, with a row for each model, horizon and person, over the people."""
    rmse_mgdl = scores.set_index([*KEY_COLUMNS, "subject"])["rmse_mgdl"]
    held_out_rows = dict(iter(held_out.groupby(KEY_COLUMNS))) if len(held_out) else {}
    summary: Summary = {}
    for key, rows in scores.groupby(KEY_COLUMNS, sort=False):
        model, horizon_min = key
        means = _mean_scores(rows)
        means["rmse_ratio"] = _rmse_ratio(rows, BASELINE, rmse_mgdl)
        if key in gaps:
            means.update(zip(GAP_KEYS, gaps[key], strict=True))
        if key in held_out_rows:
            means |= _held_out_scores(held_out_rows[key], model, rmse_mgdl)
        # Counts of targets are totals, and replace the means that were taken of them.
        counts = {column: int(rows[column].sum()) for column in rows.filter(regex="targets$")}
        horizon_summary = {**nan_to_none(means), "people": len(rows), **counts}
        summary.setdefault(model, {})[f"h{horizon_min}"] = horizon_summary
    return summary


def _mean_scores(rows: pd.DataFrame) -> dict[str, float]:
    """Average one model's scores at one horizon over people."""
    means = rows.drop(columns=["subject", *KEY_COLUMNS]).mean().to_dict()
    # Some people have only a target or two in a group, so there the mean is over targets.
    for group in TARGET_GROUPS:
        counts = rows[f"{group}_targets"]
        for column in rows.filter(regex=f"^{group}_"):
            means[column] = (rows[column] * counts).sum(min_count=1) / max(counts.sum(), 1)
    return means


def _held_out_scores(rows: pd.DataFrame, model: str, rmse_mgdl: pd.Series) -> dict[str, float]:
    return {
        "held_out_rmse_mgdl": rows["rmse_mgdl"].mean(),
        "held_out_rmse_ratio": _rmse_ratio(rows, BASELINE, rmse_mgdl),
        "held_out_cost_pct": 100 * (_rmse_ratio(rows, model, rmse_mgdl) - 1),
        "held_out_coverage_pct": rows["coverage_pct"].mean(),
    }


def _rmse_ratio(rows: pd.DataFrame, other_model: str, rmse_mgdl: pd.Series) -> float:
    """Divide the mean RMSE in `rows` by another model's, for the same people and horizon.

    `rmse_mgdl` is indexed by model, horizon and person.
    """
    other_keys = [(other_model, row.horizon_min, row.subject) for row in rows.itertuples()]
    other_mean_mgdl = rmse_mgdl.reindex(other_keys).mean()
    return rows["rmse_mgdl"].mean() / other_mean_mgdl if other_mean_mgdl else math.nan

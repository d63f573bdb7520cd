"""The scores of each person, summed up by model and horizon for metrics.json."""

import math

import pandas as pd

from glucast.results.metrics import BASELINE, as_json
from glucast.scoring.intervals import GROUPS

KEYS = ["model", "horizon_min"]
GAP = ("rmse_gap_mgdl", "rmse_gap_low_mgdl", "rmse_gap_high_mgdl")

Summary = dict[str, dict[str, dict[str, float | None]]]


def summarise(
    scores: pd.DataFrame, held_out: pd.DataFrame, gaps: dict[tuple[str, int], tuple[float, ...]]
) -> Summary:
    """Means over people. A ratio compares like with like: the same people."""
    rmse = scores.set_index([*KEYS, "subject"])["rmse_mgdl"]

    def ratio(rows: pd.DataFrame, other: str) -> float:
        theirs = rmse.reindex([(other, *key) for key in rows[["horizon_min", "subject"]].values])
        return rows["rmse_mgdl"].mean() / theirs.mean() if theirs.mean() else math.nan

    strangers = dict(iter(held_out.groupby(KEYS))) if len(held_out) else {}
    summary: Summary = {}
    for key, rows in scores.groupby(KEYS, sort=False):
        name, horizon = key
        figures = rows.drop(columns=["subject", *KEYS]).mean().to_dict()
        # Some people have only a reading or two in a group, so there each reading counts alike.
        for group in GROUPS:
            counts = rows[f"{group}_targets"]
            for column in rows.filter(regex=f"^{group}_"):
                figures[column] = (rows[column] * counts).sum(min_count=1) / max(counts.sum(), 1)
        figures |= {
            "rmse_ratio": ratio(rows, BASELINE),
            **dict(zip(GAP, gaps.get(key, ()), strict=False)),
        }
        if key in strangers:
            figures |= {
                "held_out_rmse_mgdl": strangers[key]["rmse_mgdl"].mean(),
                "held_out_rmse_ratio": ratio(strangers[key], BASELINE),
                "held_out_cost_pct": 100 * (ratio(strangers[key], name) - 1),
                "held_out_coverage_pct": strangers[key]["coverage_pct"].mean(),
            }
        summary.setdefault(name, {})[f"h{horizon}"] = {
            **as_json(figures),
            "people": len(rows),
            **{column: int(rows[column].sum()) for column in rows.filter(regex="targets$")},
        }
    return summary

"""Scoring every model's backtests on the same targets, and writing the result tables."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glucast.files import replacing, write_json
from glucast.models.backtest import results_table
from glucast.models.interface.forecasts import Forecasts
from glucast.recording import DAY_MIN
from glucast.scoring import score
from glucast.scoring.comparison import PairedErrors, rmse_gap
from glucast.scoring.intervals import interval_scores
from glucast.tasks.results.metrics import ALARMS
from glucast.tasks.results.summary import summarise
from glucast.tasks.workspace import ResultFiles
from glucast.tasks.workspace.store import read_record, write_table

ROUNDING_MGDL = 0.01

Backtests = Mapping[str, Sequence[Forecasts]]
"""By model, each person's forecasts for the test period."""


def write_results(
    files: ResultFiles, known: Backtests, held_out: Backtests, best: str, seed: int
) -> dict[str, Any]:
    """Gives metrics.json. The alarms' scores must be there already, since it repeats them."""
    scores, held_out_scores = (pd.DataFrame(_scores(group)) for group in (known, held_out))
    forecasts = results_table(known)
    for path, table in (
        (files.forecasts, forecasts),
        (files.held_out, results_table(held_out) if len(held_out_scores) else forecasts.iloc[:0]),
        (files.scores, scores),
    ):
        with replacing(path) as draft:
            write_table(draft, table)
    metrics = summarise(scores, held_out_scores, _gaps(known, best, seed))
    metrics[ALARMS] = read_record(files.alarm_scores)["scores"]
    write_json(files.metrics, metrics)
    return metrics


def _scores(backtests: Backtests) -> Iterator[dict[str, Any]]:
    for name, own in ((name, own) for name, people in backtests.items() for own in people):
        assert own.lower_mgdl is not None
        assert own.upper_mgdl is not None
        arrays = np.stack([own.scored_mgdl, own.predicted_mgdl, own.lower_mgdl, own.upper_mgdl])
        for column, horizon in enumerate(own.horizons_min.tolist()):
            actual, predicted, lower, upper = arrays[:, :, column]
            yield {
                "subject": own.subject,
                "model": name,
                "horizon_min": horizon,
                "targets": int(np.isfinite(actual).sum()),
                **score(actual, predicted, own.recording.step_min, horizon),
                **interval_scores(actual, predicted, lower, upper),
                **_responses(own, column),
            }


def _responses(forecasts: Forecasts, column: int) -> dict[str, float]:
    if forecasts.responses_mgdl is None:
        return {}
    insulin, carbs = forecasts.responses_mgdl[:, :, column]
    return {
        "insulin_effect_mgdl": insulin.mean(),
        "insulin_raises_pct": 100 * np.mean(insulin > ROUNDING_MGDL),
        "carbs_effect_mgdl": carbs.mean(),
        "carbs_lower_pct": 100 * np.mean(carbs < -ROUNDING_MGDL),
    }


def _gaps(backtests: Backtests, best: str, seed: int) -> dict[tuple[str, int], tuple[float, ...]]:
    """By model and horizon: its RMSE less the best model's, with a confidence interval."""
    rivals = {own.subject: own for own in backtests[best]}
    pairs: dict[tuple[str, int], list[PairedErrors]] = {}
    for name, people in backtests.items():
        for own in (own for own in people if own.subject in rivals):
            ours, theirs = (f.predicted_mgdl - own.scored_mgdl for f in (own, rivals[own.subject]))
            for column, horizon in enumerate(own.horizons_min.tolist()):
                rows = np.flatnonzero(np.isfinite(ours[:, column]))
                days = rows // own.recording.slots(DAY_MIN)
                paired = PairedErrors(days, ours[rows, column], theirs[rows, column])
                pairs.setdefault((name, horizon), []).append(paired)
    return {key: rmse_gap(people, seed) for key, people in pairs.items()}

"""Writing the tables of forecasts and scores, and metrics.json."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import pandas as pd

from glucast.files import write_json
from glucast.models.backtest import forecast_rows
from glucast.models.interface.forecasts import Forecasts
from glucast.results.metrics import ALARMS
from glucast.results.scores import ForecastScores
from glucast.results.summary import RmseGaps, summarise
from glucast.scoring.comparison import rmse_gap
from glucast.times import Offset
from glucast.workspace import ResultFiles
from glucast.workspace.versioned_files import open_table_writer, read_versioned_json

NamedBacktests = Iterable[tuple[str, Forecasts]]
"""Backtests with their models' names, in the order of the table's rows."""


def write_forecast_tables(
    files: ResultFiles,
    backtests: NamedBacktests,
    held_out: NamedBacktests,
    offsets: Collection[Offset],
) -> None:
    """Write forecasts.parquet and held_out.parquet. `backtests` must not be empty."""
    with open_table_writer(files.forecasts) as table:
        for model, backtest in backtests:
            rows = forecast_rows(model, backtest, offsets)
            table.add(rows)
    with open_table_writer(files.held_out) as table:
        table.add(rows.iloc[:0])  # The table has its columns even if nobody was held out.
        for model, backtest in held_out:
            table.add(forecast_rows(model, backtest, offsets))


def write_scores(
    files: ResultFiles, people: Sequence[ForecastScores], models: list[str], best: str, seed: int
) -> dict[str, Any]:
    """Write scores.parquet and metrics.json, and return what the latter holds.

    `write_alarms` must have been called first, since metrics.json repeats the alarms' scores.
    """
    scores = _concat_by_model([person.table for person in people], models)
    with open_table_writer(files.scores) as table:
        table.add(scores)

    held_out = _concat_by_model([person.held_out for person in people], models)
    horizons_min = scores["horizon_min"].unique().tolist()
    metrics = summarise(scores, held_out, _gaps_to_best(people, models, horizons_min, best, seed))
    metrics[ALARMS] = read_versioned_json(files.alarm_scores)["scores"]
    write_json(files.metrics, metrics)
    return metrics


def _gaps_to_best(
    people: Sequence[ForecastScores],
    models: list[str],
    horizons_min: list[int],
    best: str,
    seed: int,
) -> RmseGaps:
    """Compare each model with the best one, on the people for whom both have forecasts."""
    gaps = {}
    for model in models:
        common_people = [
            person for person in people if model in person.models and best in person.models
        ]
        if not common_people:
            continue
        for horizon_min in horizons_min:
            sums = [person.paired_daily_sums(model, best, horizon_min) for person in common_people]
            gaps[model, horizon_min] = rmse_gap(sums, seed)
    return gaps


def _concat_by_model(tables: list[pd.DataFrame], models: list[str]) -> pd.DataFrame:
    """Join people's tables, with the rows in the order of `models` and then of the people."""
    tables = [table for table in tables if len(table)]
    if not tables:
        return pd.DataFrame()
    return pd.concat(tables).sort_values(
        "model", key=lambda names: names.map(models.index), kind="stable", ignore_index=True
    )

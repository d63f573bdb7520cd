"""Writing the result tables, and their summary."""

from collections.abc import Collection, Iterable, Sequence
from itertools import chain, product
from typing import Any

import pandas as pd

from glucast.files import write_json
from glucast.models.backtest import forecast_rows
from glucast.models.interface.forecasts import Forecasts
from glucast.results.metrics import ALARMS
from glucast.results.scores import ForecastScores
from glucast.results.summary import summarise
from glucast.scoring.comparison import rmse_gap
from glucast.times import Offset
from glucast.workspace import ResultFiles
from glucast.workspace.store import read_record, writing_table

Backtests = Iterable[tuple[str, Forecasts]]
"""Each with its model's name, and in the order of the table's rows."""


def write_forecast_tables(
    files: ResultFiles, known: Backtests, held_out: Backtests, offsets: Collection[Offset]
) -> None:
    with writing_table(files.forecasts) as table:
        for name, own in known:
            table.add(rows := forecast_rows(name, own, offsets))
    with writing_table(files.held_out) as table:
        for part in chain([rows.iloc[:0]], (forecast_rows(*own, offsets) for own in held_out)):
            table.add(part)


def write_scores(
    files: ResultFiles, people: Sequence[ForecastScores], models: list[str], best: str, seed: int
) -> dict[str, Any]:
    """Gives metrics.json. The alarms' scores must be there already, since it repeats them."""
    scores = _by_model([own.known for own in people], models)
    with writing_table(files.scores) as table:
        table.add(scores)
    gaps: dict[tuple[str, int], tuple[float, ...]] = {
        (name, horizon): rmse_gap(pairs, seed)
        for name, horizon in product(models, scores["horizon_min"].unique().tolist())
        if (pairs := [p.paired(name, best, horizon) for p in people if {name, best} <= {*p.models}])
    }
    metrics = summarise(scores, _by_model([own.held_out for own in people], models), gaps)
    metrics[ALARMS] = read_record(files.alarm_scores)["scores"]
    write_json(files.metrics, metrics)
    return metrics


def _by_model(tables: list[pd.DataFrame], models: list[str]) -> pd.DataFrame:
    if not (tables := [table for table in tables if len(table)]):
        return pd.DataFrame()
    return pd.concat(tables).sort_values(
        "model", key=lambda names: names.map(models.index), kind="stable", ignore_index=True
    )

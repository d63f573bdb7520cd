"""A run's result files, as the report asks for them."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from glucast.tasks.results.summary import ALARMS, BASELINE, headline_horizons, ranked
from glucast.tasks.tuning.trials import best_so_far, read_trials
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.params import Params
from glucast.tasks.workspace.store import read_record, read_table


@dataclass(frozen=True)
class Answer:
    """The best model against persistence, at one horizon."""

    horizon_min: int
    rmse_mgdl: float
    baseline_mgdl: float
    gain_pct: float
    gain_low_mgdl: float
    gain_high_mgdl: float
    people: int
    people_better: int
    rivals: list[str]
    """The families that the data cannot show to be worse."""


@dataclass(frozen=True, repr=False)
class Search:
    family: str
    trials: int
    failed: int
    settings: list[str]
    """Those that were searched."""
    chosen: list[dict[str, Any]]
    progress: pd.Series


@dataclass(frozen=True, repr=False)
class Results:
    workspace: Workspace
    params: Params

    @cached_property
    def metrics(self) -> dict[str, dict[str, dict[str, Any]]]:
        """By family, from the least test error to the most."""
        figures = json.loads(self.workspace.metrics.read_text())
        del figures[ALARMS]
        return {name: figures[name] for name in ranked(figures)}

    @cached_property
    def best(self) -> str:
        return read_record(self.workspace.best)["best"]

    @property
    def horizons_min(self) -> list[int]:
        """The one or two that tables show."""
        return [int(key[1:]) for key in headline_horizons(self.metrics)]

    @cached_property
    def ingest(self) -> dict[str, Any]:
        return read_record(self.workspace.ingest_report)

    @cached_property
    def alarms(self) -> dict[str, Any]:
        return read_record(self.workspace.alarm_scores)

    @cached_property
    def alarm_curves(self) -> pd.DataFrame:
        return read_table(self.workspace.alarm_curves)

    @cached_property
    def failures(self) -> list[dict[str, str]]:
        return read_record(self.workspace.failures)["failures"]

    @cached_property
    def answers(self) -> list[Answer]:
        scores = read_table(self.workspace.scores)
        rmse = scores.pivot(index=["horizon_min", "subject"], columns="model", values="rmse_mgdl")
        answers = []
        for horizon in self.horizons_min:
            own = rmse.loc[horizon].dropna(subset=self.best)
            best, baseline = own[self.best], own[BASELINE]
            gap = self.metrics[BASELINE][f"h{horizon}"]
            answers.append(
                Answer(
                    horizon,
                    rmse_mgdl=best.mean(),
                    baseline_mgdl=baseline.mean(),
                    gain_pct=100 * (baseline.mean() - best.mean()) / (baseline.mean() or 1),
                    gain_low_mgdl=gap["rmse_gap_low_mgdl"],
                    gain_high_mgdl=gap["rmse_gap_high_mgdl"],
                    people=len(own),
                    people_better=int((best < baseline).sum()),
                    rivals=[
                        name
                        for name, figures in self.metrics.items()
                        if name not in (self.best, BASELINE)
                        and figures[f"h{horizon}"].get("rmse_gap_low_mgdl", 0) <= 0
                    ],
                )
            )
        return answers

    @cached_property
    def searches(self) -> list[Search]:
        searches = []
        for name in self.params.families:
            if settings := list(self.params.search_space(name)):
                trials = read_trials(self.workspace, name)
                chosen = trials[trials["chosen"]].to_dict("records")
                counts = len(trials), int(trials["failure"].count())
                searches.append(Search(name, *counts, settings, chosen, best_so_far(trials)))
        return searches

    def by_horizon(self, measure: str) -> pd.DataFrame:
        """A row a horizon, and a column a family."""
        columns = {
            name: {int(key[1:]): own[measure] for key, own in figures.items()}
            for name, figures in self.metrics.items()
        }
        return pd.DataFrame(columns, dtype=float).sort_index().rename_axis("horizon_min")

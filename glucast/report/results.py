"""A run's result files, as the report asks for them."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from glucast.alarms.settings import AlarmSettings
from glucast.recording import Recording
from glucast.report.colors import line_colors
from glucast.report.period import Period
from glucast.results.metrics import ALARMS, BASELINE, caveats, headline_horizons, ranked
from glucast.units import Unit
from glucast.workspace import ResultFiles
from glucast.workspace.store import read_record, read_table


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
    files: ResultFiles
    cohort: dict[str, Any]
    """As in ingest.json."""
    test_period: Callable[[str], tuple[Recording, int]]
    """Gives a person's recording, and the first slot that was judged."""
    alarm_settings: AlarmSettings
    unit: Unit
    searches: list[Search] | None = None
    """A backtest has none: nothing was fitted or chosen."""

    @cached_property
    def metrics(self) -> dict[str, dict[str, dict[str, Any]]]:
        """By family, from the least test error to the most."""
        figures = json.loads(self.files.metrics.read_text())
        del figures[ALARMS]
        return {name: figures[name] for name in ranked(figures)}

    @cached_property
    def best(self) -> str:
        return read_record(self.files.best)["best"]

    @property
    def horizons_min(self) -> list[int]:
        """The one or two that tables show."""
        return [int(key[1:]) for key in headline_horizons(self.metrics)]

    @property
    def pretrained_on(self) -> list[str]:
        return read_record(self.files.best)["pretrained_on"]

    @property
    def caveats(self) -> list[str]:
        return caveats(self.metrics, self.pretrained_on, self.cohort["quality"])

    @cached_property
    def apps(self) -> list[dict[str, Any]]:
        """Only a backtest has them."""
        rows = read_record(self.files.apps)["scores"] if self.files.apps.exists() else []
        return [row for row in rows if row["horizon_min"] in self.horizons_min]

    @cached_property
    def alarms(self) -> dict[str, Any]:
        return read_record(self.files.alarm_scores)

    @cached_property
    def alarm_curves(self) -> pd.DataFrame:
        return read_table(self.files.alarm_curves)

    @cached_property
    def failures(self) -> list[dict[str, str]]:
        return read_record(self.files.failures)["failures"]

    @property
    def policy_in_use(self) -> str | None:
        """The one that the commands use, if it was scored."""
        chosen = self.alarm_settings.policies
        return chosen[0] if chosen and chosen[0] in self.alarms["scores"] else None

    @property
    def traced_policy(self) -> str | None:
        """The one whose alarms are drawn and listed for each person."""
        return self.policy_in_use or next(iter(self.alarms["scores"]), None)

    @property
    def family_colors(self) -> dict[str, str]:
        """A family that failed for everyone has no scores, but may have a search."""
        searched = {search.family for search in self.searches or ()}
        return line_colors(searched | self.metrics.keys(), self.best)

    @property
    def policy_colors(self) -> dict[str, str]:
        return line_colors(self.alarms["scores"], self.policy_in_use)

    @cached_property
    def _rmse(self) -> pd.DataFrame:
        """A row for each horizon and person, and a column a family."""
        scores = read_table(self.files.scores)
        return scores.pivot(index=["horizon_min", "subject"], columns="model", values="rmse_mgdl")

    @cached_property
    def rmse_by_person(self) -> dict[str, list[tuple[float | None, float | None]]]:
        """The best model's and persistence's, at each horizon that tables show."""
        best, baseline = (self._rmse[name].dropna().to_dict() for name in (self.best, BASELINE))
        return {
            subject: [
                (best.get((horizon, subject)), baseline.get((horizon, subject)))
                for horizon in self.horizons_min
            ]
            for subject in self.subjects
        }

    @cached_property
    def answers(self) -> list[Answer]:
        answers = []
        for horizon in self.horizons_min:
            by_person = self._rmse.loc[horizon].dropna(subset=self.best)
            best, baseline = by_person[self.best], by_person[BASELINE]
            gap = self.metrics[BASELINE][f"h{horizon}"]
            answers.append(
                Answer(
                    horizon,
                    rmse_mgdl=best.mean(),
                    baseline_mgdl=baseline.mean(),
                    gain_pct=100 * (baseline.mean() - best.mean()) / (baseline.mean() or 1),
                    gain_low_mgdl=gap["rmse_gap_low_mgdl"],
                    gain_high_mgdl=gap["rmse_gap_high_mgdl"],
                    people=len(by_person),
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
    def subjects(self) -> list[str]:
        """Those whom the best model has forecast for."""
        scores = read_table(self.files.scores)
        return sorted(set(scores.loc[scores["model"] == self.best, "subject"]))

    @property
    def period(self) -> Callable[[str], Period]:
        """Gives a person's days. It is sent to workers, so it holds no more than it needs."""
        return partial(_period, self.files, self.test_period, self.best)

    def by_horizon(self, measure: str) -> pd.DataFrame:
        """A row a horizon, and a column a family."""
        columns = {
            name: {int(key[1:]): scores[measure] for key, scores in figures.items()}
            for name, figures in self.metrics.items()
        }
        return pd.DataFrame(columns, dtype=float).sort_index().rename_axis("horizon_min")


def _period(
    files: ResultFiles,
    test_period: Callable[[str], tuple[Recording, int]],
    model: str,
    subject: str,
) -> Period:
    of_person = ("subject", "==", subject)
    forecasts = pd.read_parquet(files.forecasts, filters=[("model", "==", model), of_person])
    alarms = pd.read_parquet(files.alarms, filters=[of_person])
    return Period.of(*test_period(subject), forecasts, alarms)

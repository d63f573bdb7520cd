"""Reading the result files of a run or a backtest, in the forms that the report needs."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from glucast.alarms.settings import AlarmSettings
from glucast.recording import Recording
from glucast.report.colors import line_colors
from glucast.report.period import ScoredPeriod
from glucast.results.metrics import (
    ALARMS,
    BASELINE,
    caveats,
    headline_horizons,
    horizon_min_of,
    rank_families,
)
from glucast.units import Unit
from glucast.workspace import ResultFiles
from glucast.workspace.versioned_files import read_table, read_versioned_json

RecordingReader = Callable[[str], tuple[Recording, int]]
"""Takes a person's name, and returns their recording and the first slot of its test period."""


@dataclass(frozen=True)
class BaselineComparison:
    """The best model against persistence, at one horizon."""

    horizon_min: int
    rmse_mgdl: float
    baseline_rmse_mgdl: float
    gain_pct: float
    gain_low_mgdl: float
    gain_high_mgdl: float
    """With `gain_low_mgdl`, the 95% confidence interval of the fall in RMSE."""
    person_count: int
    improved_person_count: int
    close_families: list[str]
    """The other families that the data cannot show to be worse than the best."""


@dataclass(frozen=True, repr=False)
class Search:
    """The outcome of one family's search for its settings."""

    family: str
    trial_count: int
    failure_count: int
    setting_names: list[str]
    """The settings that were searched."""
    chosen_trials: list[dict[str, Any]]
    best_rmse_by_trial: pd.Series
    """The least validation RMSE so far, after each trial."""


@dataclass(frozen=True, repr=False)
class Results:
    """The results of a run or a backtest. Each file is read when it is first needed."""

    files: ResultFiles
    cohort: dict[str, Any]
    """The people and the quality of their data, as in ingest.json."""
    read_recording: RecordingReader
    alarm_settings: AlarmSettings
    unit: Unit
    """The unit in which the report opens."""
    searches: list[Search] | None = None
    """None for a backtest, in which nothing is fitted or chosen."""

    @cached_property
    def metrics(self) -> dict[str, dict[str, dict[str, Any]]]:
        """The families' scores in metrics.json, from the least test error to the most."""
        metrics = json.loads(self.files.metrics.read_text())
        del metrics[ALARMS]
        return {family: metrics[family] for family in rank_families(metrics)}

    @cached_property
    def best(self) -> str:
        """The family that was best on validation days, or the one that was backtested."""
        return read_versioned_json(self.files.best)["best"]

    @property
    def horizons_min(self) -> list[int]:
        """The one or two horizons that the tables show."""
        return [horizon_min_of(key) for key in headline_horizons(self.metrics)]

    @cached_property
    def subjects(self) -> list[str]:
        """The people for whom the best model has forecasts."""
        return sorted(set(self._scores.loc[self._scores["model"] == self.best, "subject"]))

    @property
    def pretrained_on(self) -> list[str]:
        """The people who are in the training data of `pretrained`."""
        return read_versioned_json(self.files.best)["pretrained_on"]

    @property
    def caveats(self) -> list[str]:
        """The sentences that a reader of these scores must see."""
        return caveats(self.metrics, self.pretrained_on, self.cohort["quality"])

    @cached_property
    def apps(self) -> list[dict[str, Any]]:
        """The scores of the people's own apps at `horizons_min`. Only a backtest has any."""
        if not self.files.apps.exists():
            return []
        rows = read_versioned_json(self.files.apps)["scores"]
        return [row for row in rows if row["horizon_min"] in self.horizons_min]

    @cached_property
    def alarms(self) -> dict[str, Any]:
        """The contents of alarms.json."""
        return read_versioned_json(self.files.alarm_scores)

    @cached_property
    def alarm_curves(self) -> pd.DataFrame:
        """The contents of alarm_curves.parquet."""
        return read_table(self.files.alarm_curves)

    @cached_property
    def failures(self) -> list[dict[str, str]]:
        """Each model or policy that failed for a person, with the stage and the reason."""
        return read_versioned_json(self.files.failures)["failures"]

    @property
    def policy_in_use(self) -> str | None:
        """The policy that the commands raise alarms with, or None if it was not scored."""
        policies = self.alarm_settings.policies
        if policies and policies[0] in self.alarms["scores"]:
            return policies[0]
        return None

    @property
    def traced_policy(self) -> str | None:
        """The policy whose alarms are drawn for each person: the one in use, or else the first."""
        return self.policy_in_use or next(iter(self.alarms["scores"]), None)

    @property
    def family_colors(self) -> dict[str, str]:
        """Each family's colour."""
        # A family that failed for everyone has no scores, but may have a search.
        searched_families = {search.family for search in self.searches or ()}
        return line_colors(searched_families | self.metrics.keys(), self.best)

    @property
    def policy_colors(self) -> dict[str, str]:
        """Each alarm policy's colour."""
        return line_colors(self.alarms["scores"], self.policy_in_use)

    @cached_property
    def rmse_by_person(self) -> dict[str, list[tuple[float | None, float | None]]]:
        """Each person's RMSE under the best model and persistence, at each of `horizons_min`."""
        best_mgdl = self._rmse_mgdl[self.best].dropna().to_dict()
        baseline_mgdl = self._rmse_mgdl[BASELINE].dropna().to_dict()
        rmse_by_person = {}
        for subject in self.subjects:
            keys = [(horizon_min, subject) for horizon_min in self.horizons_min]
            rmse_by_person[subject] = [(best_mgdl.get(key), baseline_mgdl.get(key)) for key in keys]
        return rmse_by_person

    @cached_property
    def comparisons(self) -> list[BaselineComparison]:
        """The best model against persistence, at each of `horizons_min`."""
        return [self._compare_with_baseline(horizon_min) for horizon_min in self.horizons_min]

    @property
    def period_reader(self) -> Callable[[str], ScoredPeriod]:
        """A function that reads one person's test period.

        The function is sent to worker processes. A bound method would take every cached file along.
        """
        return partial(_read_period, self.files, self.read_recording, self.best)

    def by_horizon(self, score: str) -> pd.DataFrame:
        """Return one score as a table, with a row for each horizon and a column for each family."""
        columns = {}
        for family, horizons in self.metrics.items():
            columns[family] = {horizon_min_of(key): horizons[key][score] for key in horizons}
        return pd.DataFrame(columns, dtype=float).sort_index().rename_axis("horizon_min")

    @cached_property
    def _scores(self) -> pd.DataFrame:
        return read_table(self.files.scores)

    @cached_property
    def _rmse_mgdl(self) -> pd.DataFrame:
        """The RMSE, with a row for each horizon and person, and a column for each family."""
        index = ["horizon_min", "subject"]
        return self._scores.pivot(index=index, columns="model", values="rmse_mgdl")

    def _compare_with_baseline(self, horizon_min: int) -> BaselineComparison:
        by_person = self._rmse_mgdl.loc[horizon_min].dropna(subset=self.best)
        rmse_mgdl = by_person[self.best].mean()
        baseline_rmse_mgdl = by_person[BASELINE].mean()
        key = f"h{horizon_min}"
        close_families = [
            family
            for family, scores in self.metrics.items()
            if family not in (self.best, BASELINE) and scores[key].get("rmse_gap_low_mgdl", 0) <= 0
        ]
        return BaselineComparison(
            horizon_min,
            rmse_mgdl,
            baseline_rmse_mgdl,
            # On a flat record, persistence makes no error to divide by.
            gain_pct=100 * (baseline_rmse_mgdl - rmse_mgdl) / (baseline_rmse_mgdl or 1),
            gain_low_mgdl=self.metrics[BASELINE][key]["rmse_gap_low_mgdl"],
            gain_high_mgdl=self.metrics[BASELINE][key]["rmse_gap_high_mgdl"],
            person_count=len(by_person),
            improved_person_count=int((by_person[self.best] < by_person[BASELINE]).sum()),
            close_families=close_families,
        )


def _read_period(
    files: ResultFiles, read_recording: RecordingReader, model: str, subject: str
) -> ScoredPeriod:
    recording, start = read_recording(subject)
    is_subject = ("subject", "==", subject)
    forecasts = pd.read_parquet(files.forecasts, filters=[("model", "==", model), is_subject])
    alarms = pd.read_parquet(files.alarms, filters=[is_subject])
    return ScoredPeriod.of(recording, start, forecasts, alarms)

"""Stage: score every family on the same targets, and write the result tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glucast.arrays import Floats
from glucast.files import replacing, write_json
from glucast.models.persistence import Persistence
from glucast.models.shared.forecasts import Forecasts, mean_rmse_mgdl
from glucast.models.shared.intervals import Calibration
from glucast.scoring import score
from glucast.scoring.comparison import PairedErrors, rmse_gap
from glucast.scoring.intervals import interval_scores
from glucast.tasks.forecast import Outlook, outlook
from glucast.tasks.search import validate
from glucast.tasks.stage import Stage
from glucast.tasks.store import (
    Person,
    read_person,
    read_record,
    read_validation,
    subjects_in,
    write_record,
    write_table,
)
from glucast.tasks.summary import ALARMS, BASELINE, summarise
from glucast.tasks.times import written_times
from glucast.windows import readings_ahead, scored_origins

INTERVAL = ("predicted_mgdl", "lower_mgdl", "upper_mgdl")
ROUNDING_MGDL = 0.01


@dataclass(frozen=True, repr=False)
class Entry:
    """One model's test forecasts for one person."""

    model: str
    person: Person
    horizons_min: list[int]
    arrays: Outlook

    @cached_property
    def actual_mgdl(self) -> Floats:
        recording = self.person.recording
        steps = np.array(self.horizons_min) // recording.step_min
        return readings_ahead(recording, self.person.test_origins, steps)

    def scored_mgdl(self, column: int) -> Floats:
        """One horizon's readings, with NaN for all that the rules do not score."""
        person, horizon = self.person, self.horizons_min[column]
        origins = scored_origins(person.recording, person.split.test_start, horizon)
        return np.where(np.isin(person.test_origins, origins), self.actual_mgdl[:, column], np.nan)

    def rows(self, times: pd.Index) -> pd.DataFrame:
        origins = self.person.test_origins
        return pd.DataFrame(
            {
                "subject": self.person.recording.subject,
                "model": self.model,
                "origin": times[origins].repeat(len(self.horizons_min)),
                "horizon_min": np.tile(self.horizons_min, len(origins)),
                **{name: self.arrays[name].ravel() for name in INTERVAL},
                "actual_mgdl": self.actual_mgdl.ravel(),
            }
        )

    def scores(self) -> Iterator[dict[str, Any]]:
        recording = self.person.recording
        for column, horizon in enumerate(self.horizons_min):
            actual = self.scored_mgdl(column)
            predicted, lower, upper = (self.arrays[name][:, column] for name in INTERVAL)
            yield {
                "subject": recording.subject,
                "model": self.model,
                "horizon_min": horizon,
                "targets": int(np.isfinite(actual).sum()),
                **score(actual, predicted, recording.step_min, horizon),
                **interval_scores(actual, predicted, lower, upper),
                **self._responses(column),
            }

    def _responses(self, column: int) -> dict[str, float]:
        if "responses_mgdl" not in self.arrays:
            return {}
        insulin, carbs = self.arrays["responses_mgdl"][:, :, column]
        return {
            "insulin_effect_mgdl": insulin.mean(),
            "insulin_raises_pct": 100 * np.mean(insulin > ROUNDING_MGDL),
            "carbs_effect_mgdl": carbs.mean(),
            "carbs_lower_pct": 100 * np.mean(carbs < -ROUNDING_MGDL),
        }


def run(stage: Stage) -> None:
    workspace, params = stage.workspace, stage.params
    people = {name: read_person(workspace, name) for name in subjects_in(workspace.windows)}
    entries: dict[str, list[Entry]] = {"files": [], "held_out": []}
    validation, failures = {}, []
    for name in params.families:
        folder = workspace.family(name).forecasts
        index = read_record(folder / "index.json")
        failures += index["failures"]
        validation[name] = list(read_validation(workspace, name, list(index["files"])).values())
        for use, found in entries.items():
            found += [
                Entry(name, people[subject], params.horizons_min, dict(np.load(folder / file)))
                for subject, file in index[use].items()
            ]
    known, held_out = entries.values()
    if BASELINE not in params.families:  # It stands in every table, asked for or not.
        baseline = Persistence()
        validation[BASELINE] = validate(list(people.values()), params, baseline)
        baseline = baseline.with_calibration(Calibration.of(validation[BASELINE]))
        for person in people.values():
            arrays = outlook(baseline, person, params.horizons_min, probe=True)
            known.append(Entry(BASELINE, person, params.horizons_min, arrays))

    best, validation_rmse = _choose(validation)
    scores, held_out_scores = (
        pd.DataFrame(row for entry in group for row in entry.scores())
        for group in (known, held_out)
    )
    times = dict(zip(people, written_times([p.recording for p in people.values()]), strict=True))
    forecasts, strangers = (
        [entry.rows(times[entry.person.recording.subject]) for entry in group]
        for group in (known, held_out)
    )
    for path, table in (
        (workspace.forecasts, pd.concat(forecasts)),
        (workspace.held_out, pd.concat([forecasts[0].iloc[:0], *strangers])),
        (workspace.scores, scores),
    ):
        with replacing(path) as draft:
            write_table(draft, table)
    metrics = summarise(scores, held_out_scores, _gaps(known, best, params.seed))
    write_json(workspace.metrics, metrics | {ALARMS: read_record(workspace.alarm_scores)["scores"]})
    failures += read_record(workspace.policies / "index.json")["failures"]
    write_record(workspace.best, best=best, validation_rmse_mgdl=validation_rmse)
    write_record(workspace.failures, failures=failures)


def _choose(validation: dict[str, list[Forecasts]]) -> tuple[str, dict[str, float]]:
    """The best on validation days. A family must not look better for failing on hard people."""
    everyone = max(map(len, validation.values()))
    errors = {n: mean_rmse_mgdl(own) for n, own in validation.items() if len(own) == everyone}
    return min(errors, key=errors.__getitem__), errors


def _gaps(entries: list[Entry], best: str, seed: int) -> dict[tuple[str, int], tuple[float, ...]]:
    """By model and horizon: its RMSE less the best model's, with a confidence interval."""
    rivals = {entry.person.recording.subject: entry for entry in entries if entry.model == best}
    pairs: dict[tuple[str, int], list[PairedErrors]] = {}
    for entry in entries:
        recording = entry.person.recording
        if rival := rivals.get(recording.subject):
            for column, horizon in enumerate(entry.horizons_min):
                actual = entry.scored_mgdl(column)
                rows = np.flatnonzero(np.isfinite(actual))
                errors = (
                    e.arrays["predicted_mgdl"][rows, column] - actual[rows] for e in (entry, rival)
                )
                paired = PairedErrors(rows // recording.slots(24 * 60), *errors)
                pairs.setdefault((entry.model, horizon), []).append(paired)
    return {key: rmse_gap(people, seed) for key, people in pairs.items()}

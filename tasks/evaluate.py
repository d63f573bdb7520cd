"""Stage: score every family on the same targets, and write the result tables."""

import math
from collections.abc import Iterator
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from glucast.arrays import Floats
from glucast.files import replacing, write_json
from glucast.models.persistence import Persistence
from glucast.recording import Recording
from glucast.scoring import score
from glucast.tasks.stage import Stage
from glucast.tasks.store import (
    Person,
    read_person,
    read_record,
    subjects_in,
    write_record,
    write_table,
)
from glucast.windows import readings_ahead, scored_origins

BASELINE = Persistence.name


def run(stage: Stage) -> None:
    workspace, horizons = stage.workspace, stage.params.horizons_min
    people = [read_person(workspace, subject) for subject in subjects_in(workspace.windows)]
    indexes = {
        name: read_record(workspace.family_forecasts / name / "index.json")
        for name in stage.params.families
    }
    times = written_times([person.recording for person in people])
    forecasts, scores = [], []
    for person, slot_times in zip(people, times, strict=True):
        subject = person.recording.subject
        predictions = {
            name: np.load(workspace.family_forecasts / name / index["files"][subject])
            for name, index in indexes.items()
            if subject in index["files"]
        }
        if BASELINE not in predictions:  # It stands in every table, asked for or not.
            baseline = Persistence().fit([person.final])
            predictions[BASELINE] = baseline.forecast(
                person.recording, person.test_origins, horizons
            )
        for name, predicted in predictions.items():
            forecasts.append(_rows(person, name, slot_times, horizons, predicted))
            scores.append(pd.DataFrame(_scores(person, name, horizons, predicted)))

    score_table = pd.concat(scores)
    for path, table in (
        (workspace.forecasts, pd.concat(forecasts)),
        (workspace.scores, score_table),
    ):
        with replacing(path) as draft:
            write_table(draft, table)
    write_json(workspace.metrics, summarise(score_table))
    failures = [failure for index in indexes.values() for failure in index["failures"]]
    write_record(workspace.failures, failures=failures)


def written_times(recordings: list[Recording]) -> list[pd.Index]:
    """Each recording's times as the input wrote them, in a type that one column can hold.

    A column of timestamps has one offset or none. Where offsets differ, it holds ISO 8601 text.
    """
    local = [pd.DatetimeIndex(recording.local_times).as_unit("us") for recording in recordings]
    offsets = [
        [None] * len(r) if r.utc_offset_min is None else r.utc_offset_min.tolist()
        for r in recordings
    ]
    zones = {
        offset: None if offset is None else timezone(timedelta(minutes=offset))
        for offset in set().union(*offsets)
    }
    if len(zones) == 1:
        return [times.tz_localize(*zones.values()) for times in local]
    return [
        pd.Index(
            time.replace(tzinfo=zones[offset]).isoformat()
            for time, offset in zip(times.to_pydatetime(), own, strict=True)
        )
        for times, own in zip(local, offsets, strict=True)
    ]


def _rows(
    person: Person, name: str, times: pd.Index, horizons: list[int], predicted: Floats
) -> pd.DataFrame:
    recording, origins = person.recording, person.test_origins
    actual = readings_ahead(recording, origins, np.array(horizons) // recording.step_min)
    return pd.DataFrame(
        {
            "subject": recording.subject,
            "model": name,
            "origin": times[origins].repeat(len(horizons)),
            "horizon_min": np.tile(horizons, len(origins)),
            "predicted_mgdl": predicted.ravel(),
            "actual_mgdl": actual.ravel(),
        }
    )


def _scores(
    person: Person, name: str, horizons: list[int], predicted: Floats
) -> Iterator[dict[str, Any]]:
    recording, origins = person.recording, person.test_origins
    for horizon, column in zip(horizons, predicted.T, strict=True):
        scored = np.isin(origins, scored_origins(recording, person.split.test_start, horizon))
        actual = readings_ahead(recording, origins, np.array([recording.slots(horizon)]))[:, 0]
        yield {
            "subject": recording.subject,
            "model": name,
            "horizon_min": horizon,
            "targets": int(scored.sum()),
            **score(np.where(scored, actual, np.nan), column, recording.step_min, horizon),
        }


def summarise(scores: pd.DataFrame) -> dict[str, dict[str, dict[str, float | None]]]:
    """Means over people, by model and horizon. A ratio compares like with like: the same people."""
    baseline = scores[scores["model"] == BASELINE].set_index(["horizon_min", "subject"])
    summary: dict[str, dict[str, dict[str, float | None]]] = {}
    for (name, horizon), rows in scores.groupby(["model", "horizon_min"], sort=False):
        means = rows.drop(columns=["subject", "model", "horizon_min", "targets"]).mean().to_dict()
        held = baseline.loc[horizon].loc[rows["subject"], "rmse_mgdl"].mean()
        means["rmse_ratio"] = means["rmse_mgdl"] / held if held else math.nan
        summary.setdefault(name, {})[f"h{horizon}"] = {
            **{key: None if math.isnan(value) else float(value) for key, value in means.items()},
            "people": len(rows),
            "targets": int(rows["targets"].sum()),
        }
    return summary

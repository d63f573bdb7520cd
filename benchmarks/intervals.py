"""How often the 90% intervals hold the reading, by the length of history that the model is given.

Records are cut to start at readings drawn at random, and forecast at set times after the cut.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.gaps import fill_gaps
from glucast.models import Forecaster, family
from glucast.models.backtest import backtest_person
from glucast.models.families.pretrained import Pretrained
from glucast.readers import read_recordings
from glucast.recording import DAY_MIN, Recording
from glucast.windows import Split, SplitSettings

SHORT_MIN = {"one reading": 0, "15 min": 15, "30 min": 30, "1 h": 60, "2 h": 120, "4 h": 240}
SHORT_MIN |= {"8 h": 480, "12 h": 720}
LONG_MIN = {f"{days} d": days * DAY_MIN for days in (1, 2, 3, 7)}
GAPS_MIN = {"first reading after a gap of 2 h": 120, "first reading after a gap of 12 h": 720}
SHORT_CUTS, LONG_CUTS = 200, 20
LONG_SPAN_MIN = 360  # A long cut is slow, so it is scored for hours after each length.
BETWEEN_GAPS_MIN, SETTLED_MIN = 615, 3 * DAY_MIN
WORKSPACE_FAMILIES = {
    "persistence": {},
    "arx": {},
    "kalman": {},
    "gbm": {},
    "neural": {"networks": 1},
    "ensemble": {"members": ["arx", "gbm", "pretrained"]},
}

Trial = tuple[Recording, dict[int, str]]
"""A record, and the name of the history that each of its origins stands for."""


def cuts(
    recording: Recording, first: int, count: int, lengths_min: dict[str, int], span_min: int = 0
) -> Iterator[Trial]:
    readings = first + np.flatnonzero(recording.measured[first:])
    names = {
        recording.slots(minutes) + later: name
        for name, minutes in lengths_min.items()
        for later in range(recording.slots(span_min) + 1)
    }
    random = np.random.default_rng([count, len(recording)])
    for start in random.choice(readings, count).tolist():
        cut = recording.since(start).head(max(names) + recording.slots(120) + 1)
        yield cut, {slot: name for slot, name in names.items() if slot < len(cut)}


def gaps(recording: Recording, first: int) -> Iterator[Trial]:
    slots, first = np.arange(len(recording)), max(first, recording.slots(SETTLED_MIN))
    for name, gap_min in GAPS_MIN.items():
        gap = recording.slots(gap_min)
        phase = (slots - first) % (gap + recording.slots(BETWEEN_GAPS_MIN))
        glucose = np.where((slots >= first) & (phase < gap), np.nan, recording.readings_mgdl)
        blanked = replace(recording, glucose_mgdl=glucose, measured=np.isfinite(glucose))
        yield blanked, dict.fromkeys(slots[(slots >= first) & (phase == gap)].tolist(), name)


def inside_pct(model: Forecaster, recording: Recording, first: int) -> pd.DataFrame:
    """For one person, from slot `first` on: a row for each history, and a column a horizon."""
    horizons_min, tables = model.calibration.horizons_min.tolist(), []
    for record, names in (
        *cuts(recording, first, SHORT_CUTS, SHORT_MIN),
        *cuts(recording, first, LONG_CUTS, LONG_MIN, LONG_SPAN_MIN),
        *gaps(recording, first),
    ):
        if origins := [slot for slot in names if record.measured[slot]]:
            forecasts = backtest_person(model, record, origins, horizons_min)
            actual = forecasts.actual_mgdl
            inside = (forecasts.lower_mgdl <= actual) & (actual <= forecasts.upper_mgdl)
            scores = np.where(np.isfinite(actual), 100.0 * inside, np.nan)
            tables.append(pd.DataFrame(scores, [names[slot] for slot in origins], horizons_min))
    return pd.concat(tables).groupby(level=0).mean()


def mean_over_people(people: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(people).groupby(level=0).mean().reindex([*SHORT_MIN, *LONG_MIN, *GAPS_MIN])


def trained_coverage(recordings: list[Recording]) -> pd.DataFrame:
    """Fitted on training days and calibrated on validation days. A mean over the horizons."""
    people = [(recording, Split.of(recording, SplitSettings())) for recording in recordings]
    training, validation = [], []
    for recording, split in people:
        filled = fill_gaps(recording.head(split.test_start), split.validation_start)
        training.append(filled.head(split.validation_start))
        validation.append((filled, range(split.validation_start, split.test_start)))
    columns = {}
    for name, settings in WORKSPACE_FAMILIES.items():
        model = family(name)(**settings).fit(training).calibrate(validation)
        scores = [inside_pct(model, recording, split.test_start) for recording, split in people]
        columns[name] = mean_over_people(scores).mean(axis=1)
    return pd.DataFrame(columns)


def main(study: Path, cohort: Path) -> None:
    with warnings.catch_warnings(action="ignore"):
        strangers, trained_on = read_recordings(study), read_recordings(cohort)
    model = Pretrained()
    shipped = mean_over_people([inside_pct(model, recording, 0) for recording in strangers])
    print(f"pretrained, on {len(strangers)} people, by minutes ahead")
    print(shipped.round(1).to_string(), flush=True)
    print(f"Trained models, on the test days of {len(trained_on)} people")
    print(trained_coverage(trained_on).round(1).to_string())

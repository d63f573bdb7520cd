"""How often the 90% intervals hold the reading, by the length of history that the model is given.

Excerpts of each recording start at random readings, and are forecast at set times after that.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from glucast.gaps import fill_gaps
from glucast.models import Forecaster, family
from glucast.models.backtest import backtest_person
from glucast.models.families.pretrained import Pretrained
from glucast.readers import read_recordings
from glucast.recording import DAY_MIN, Recording
from glucast.windows import Split, SplitSettings

# The keys of these three are the labels of the table's rows.
SHORT_HISTORIES_MIN = {
    "one reading": 0,
    "15 min": 15,
    "30 min": 30,
    "1 h": 60,
    "2 h": 120,
    "4 h": 240,
    "8 h": 480,
    "12 h": 720,
}
LONG_HISTORIES_MIN = {f"{days} d": days * DAY_MIN for days in (1, 2, 3, 7)}
GAPS_MIN = {"first reading after a gap of 2 h": 120, "first reading after a gap of 12 h": 720}

SHORT_EXCERPTS = 200
# A long excerpt is slow to forecast, so there are fewer, and each is scored for hours on end.
LONG_EXCERPTS = 20
LONG_SCORED_MIN = 360
LONGEST_HORIZON_MIN = 120
BETWEEN_GAPS_MIN = 615
BEFORE_FIRST_GAP_MIN = 3 * DAY_MIN
SETTINGS_BY_FAMILY = {
    "persistence": {},
    "arx": {},
    "kalman": {},
    "gbm": {},
    "neural": {"networks": 1},
    "ensemble": {"members": ["arx", "gbm", "pretrained"]},
}


class Case(NamedTuple):
    """A recording to forecast, with the label of the table's row that each origin counts in."""

    recording: Recording
    label_by_origin: dict[int, str]


def excerpt_cases(
    recording: Recording,
    first_slot: int,
    count: int,
    histories_min: dict[str, int],
    scored_min: int = 0,
) -> Iterator[Case]:
    """Yield excerpts that start at random readings, with origins after each length of history."""
    label_by_origin = {}
    for label, history_min in histories_min.items():
        for offset in range(recording.slots(scored_min) + 1):
            label_by_origin[recording.slots(history_min) + offset] = label
    excerpt_slots = max(label_by_origin) + recording.slots(LONGEST_HORIZON_MIN) + 1

    reading_slots = first_slot + np.flatnonzero(recording.measured[first_slot:])
    random = np.random.default_rng([count, len(recording)])
    for start in random.choice(reading_slots, count).tolist():
        excerpt = recording.since(start).head(excerpt_slots)
        labels = {slot: label for slot, label in label_by_origin.items() if slot < len(excerpt)}
        yield Case(excerpt, labels)


def gap_cases(recording: Recording, first_slot: int) -> Iterator[Case]:
    """Yield copies of a recording with regular gaps cut into it, and an origin just after each."""
    first_gap_slot = max(first_slot, recording.slots(BEFORE_FIRST_GAP_MIN))
    slots = np.arange(first_gap_slot, len(recording))
    for label, gap_min in GAPS_MIN.items():
        gap_slots = recording.slots(gap_min)
        phase = (slots - first_gap_slot) % (gap_slots + recording.slots(BETWEEN_GAPS_MIN))
        glucose = recording.readings_mgdl
        glucose[slots[phase < gap_slots]] = np.nan
        with_gaps = replace(recording, glucose_mgdl=glucose, measured=np.isfinite(glucose))
        yield Case(with_gaps, dict.fromkeys(slots[phase == gap_slots].tolist(), label))


def coverage_pct(model: Forecaster, recording: Recording, first_slot: int) -> pd.DataFrame:
    """Return one person's coverage from a slot on, by length of history and by horizon."""
    horizons_min = model.calibration.horizons_min.tolist()
    cases = [
        *excerpt_cases(recording, first_slot, SHORT_EXCERPTS, SHORT_HISTORIES_MIN),
        *excerpt_cases(recording, first_slot, LONG_EXCERPTS, LONG_HISTORIES_MIN, LONG_SCORED_MIN),
        *gap_cases(recording, first_slot),
    ]
    tables = []
    for case in cases:
        origins = [slot for slot in case.label_by_origin if case.recording.measured[slot]]
        if not origins:
            continue
        forecasts = backtest_person(model, case.recording, origins, horizons_min)
        actual = forecasts.actual_mgdl
        is_inside = (forecasts.lower_mgdl <= actual) & (actual <= forecasts.upper_mgdl)
        scores = np.where(np.isfinite(actual), 100.0 * is_inside, np.nan)
        labels = [case.label_by_origin[slot] for slot in origins]
        tables.append(pd.DataFrame(scores, index=labels, columns=horizons_min))
    return pd.concat(tables).groupby(level=0).mean()


def mean_over_people(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Average people's coverage tables, and put the rows in order."""
    labels = [*SHORT_HISTORIES_MIN, *LONG_HISTORIES_MIN, *GAPS_MIN]
    return pd.concat(tables).groupby(level=0).mean().reindex(labels)


def trained_coverage_pct(recordings: list[Recording]) -> pd.DataFrame:
    """Fit and calibrate each family, and return its mean coverage on the test days."""
    people = [(recording, Split.of(recording, SplitSettings())) for recording in recordings]
    training, validation = [], []
    for recording, split in people:
        filled = fill_gaps(recording.head(split.test_start), split.validation_start)
        training.append(filled.head(split.validation_start))
        validation.append((filled, range(split.validation_start, split.test_start)))
    columns = {}
    for name, settings in SETTINGS_BY_FAMILY.items():
        model = family(name)(**settings).fit(training).calibrate(validation)
        tables = [coverage_pct(model, recording, split.test_start) for recording, split in people]
        columns[name] = mean_over_people(tables).mean(axis=1)
    return pd.DataFrame(columns)


def main(study: Path, cohort: Path) -> None:
    """Print the coverage of the shipped model on a study, and of models trained on a cohort."""
    with warnings.catch_warnings(action="ignore"):
        study_people, cohort_people = read_recordings(study), read_recordings(cohort)
    model = Pretrained()
    shipped_pct = mean_over_people([coverage_pct(model, person, 0) for person in study_people])
    print(f"pretrained, on {len(study_people)} people, by minutes ahead")
    print(shipped_pct.round(1).to_string(), flush=True)
    print(f"Trained models, on the test days of {len(cohort_people)} people")
    print(trained_coverage_pct(cohort_people).round(1).to_string())

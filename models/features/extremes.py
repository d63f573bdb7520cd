"""What `risk` knows besides the forecasters' columns: how prone the person has been to extremes."""

import numpy as np

from glucast.arrays import Bools, Floats, Ints, last_true
from glucast.models.features.cache import remembered
from glucast.models.features.columns import (
    TYPICAL_MGDL,
    WEEK_MIN,
    Columns,
    Features,
    describe,
    running_mean,
    usually,
)
from glucast.recording import DAY_MIN, Recording

USUAL_SHARES = {70: 0.025, 90: 0.1}
"""Of the time, below each level."""


def describe_with_extremes(recording: Recording, origins: Ints) -> Features:
    seen = last_true(recording.measured)[origins]
    series = _series(recording.readings_mgdl, recording.step_min)
    return describe(recording, origins) | {name: own[seen] for name, own in series.items()}


@remembered
def _series(readings: Floats, step: int) -> Features:
    return dict(_columns(readings, step))


def _columns(readings: Floats, step: int) -> Columns:
    def where_read(holds: Bools) -> Floats:
        return np.where(np.isfinite(readings), holds, np.nan)

    for level, usual in USUAL_SHARES.items():
        below = where_read(readings < level)
        for minutes, weight in (
            (360, 1e-3),
            (DAY_MIN, 1e-3),
            (WEEK_MIN, 0.07),
            (3 * WEEK_MIN, 0.025),
        ):
            share = running_mean(below, step, minutes, usual, weight)
            yield f"mean_below_{level}_{minutes}", np.log(share / usual + 0.2)
        for days in (3, 14):
            habit = usually(below, step, 60, days)
            for ahead in (60, 180, 360):
                yield f"habit_below_{level}_{days}_{ahead}", 4 * np.sqrt(habit(ahead)) - 0.5
    above = running_mean(where_read(readings > 180), step, WEEK_MIN, 0.3, 0.05)
    yield "mean_above_180", 4 * above - 1.2
    for minutes in (240, DAY_MIN):  # A smooth minimum.
        nearness = running_mean(np.exp(-readings / 15), step, minutes, np.exp(-8))
        yield f"mean_trough_{minutes}", (-15 * np.log(nearness + 1e-12) - 110) / 30
    habit = usually(readings - running_mean(readings, step, WEEK_MIN, TYPICAL_MGDL), step, 60)
    for ahead in (0, 180, 360):
        yield f"habit_above_mean_{ahead}", habit(ahead) / 20

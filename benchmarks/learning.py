"""How the shipped model's error falls as it sees more of a person. It draws docs/learning.png.

Each of a person's last ten days is forecast from a record that is cut to start a set number of days
and one hour before it. So every length of past is scored on the same readings.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from glucast.models.backtest import backtest_person
from glucast.models.families.pretrained import Pretrained
from glucast.readers import read_recordings
from glucast.recording import DAY_MIN, Recording

PAST_DAYS, TEST_DAYS, HORIZONS_MIN = (0, 1, 3, 7, 14, 28), 10, [30, 60]
PICTURE = Path(__file__).parent.parent / "docs/learning.png"


def rmse_mgdl(model: Pretrained, recording: Recording, past_days: int) -> np.ndarray:
    """A row for the model and one for persistence, with a column for each horizon."""
    day, hour, errors = recording.slots(DAY_MIN), recording.slots(60), []
    past = past_days * day + hour
    for start in range(len(recording) - TEST_DAYS * day, len(recording), day):
        if recording.measured[start - hour : start].any():
            cut = recording.since(start - past).head(past + day + hour)
            forecasts = backtest_person(model, cut, range(past, past + day), HORIZONS_MIN)
            errors.append([forecasts.errors_mgdl, forecasts.persistence.errors_mgdl])
    return np.sqrt(np.nanmean(np.square(errors), axis=(0, 2)))


def draw(ratios: pd.DataFrame, people: int) -> None:
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for horizon_min, own in ratios.items():
        axes.plot(own, marker="o", label=f"{horizon_min} minutes ahead")
    axes.set(
        title=f"pretrained, on {people} people whom it was not trained on",
        xlabel="Days of the person's data before the forecast day",
        ylabel="RMSE over that of persistence",
        xticks=PAST_DAYS,
    )
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(PICTURE)


def main(study: Path) -> None:
    with warnings.catch_warnings(action="ignore"):
        recordings = read_recordings(study)
    least_min = (max(PAST_DAYS) + TEST_DAYS) * DAY_MIN + 60
    people, model = [own for own in recordings if len(own) >= own.slots(least_min)], Pretrained()
    ratios = {}
    for days in PAST_DAYS:
        ours, persistence = np.mean([rmse_mgdl(model, own, days) for own in people], axis=0)
        ratios[days] = ours / persistence
    table = pd.DataFrame(ratios, index=HORIZONS_MIN).T.rename_axis("days")
    print(f"RMSE over persistence's, for {len(people)} people\n{table.round(3)}")
    draw(table, len(people))

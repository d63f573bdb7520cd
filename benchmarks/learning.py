"""How the shipped model's error falls as it sees more of a person. It draws docs/learning.png.

Each of a person's last ten days is forecast from a recording that is cut to start a set number of
days and one hour before it. So every length of history is scored on the same readings.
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

HISTORY_DAYS = (0, 1, 3, 7, 14, 28)
TEST_DAYS = 10
HORIZONS_MIN = [30, 60]
PICTURE = Path(__file__).parent.parent / "docs/learning.png"


def rmse_mgdl(model: Pretrained, recording: Recording, history_days: int) -> np.ndarray:
    """Return the RMSE at each horizon, in a row for the model and a row for persistence."""
    day_slots, hour_slots = recording.slots(DAY_MIN), recording.slots(60)
    history_slots = history_days * day_slots + hour_slots
    origins = range(history_slots, history_slots + day_slots)
    errors = []
    for day_start in range(len(recording) - TEST_DAYS * day_slots, len(recording), day_slots):
        if not recording.measured[day_start - hour_slots : day_start].any():
            continue  # The shortest history would have no reading to forecast from.
        excerpt = recording.since(day_start - history_slots).head(origins.stop + hour_slots)
        forecasts = backtest_person(model, excerpt, origins, HORIZONS_MIN)
        errors.append([forecasts.errors_mgdl, forecasts.persistence.errors_mgdl])
    return np.sqrt(np.nanmean(np.square(errors), axis=(0, 2)))


def save_plot(ratios: pd.DataFrame, people: int) -> None:
    """Plot the RMSE ratio against the days of history, with a line for each horizon."""
    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes = figure.subplots()
    for horizon_min, horizon_ratios in ratios.items():
        axes.plot(horizon_ratios, marker="o", label=f"{horizon_min} minutes ahead")
    axes.set(
        title=f"pretrained, on {people} people whom it was not trained on",
        xlabel="Days of the person's data before the forecast day",
        ylabel="RMSE over that of persistence",
        xticks=HISTORY_DAYS,
    )
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(PICTURE)


def main(study: Path) -> None:
    """Print and plot the ratios, for everyone in a study whose recording is long enough."""
    with warnings.catch_warnings(action="ignore"):
        recordings = read_recordings(study)
    required_min = (max(HISTORY_DAYS) + TEST_DAYS) * DAY_MIN + 60
    people = [person for person in recordings if len(person) >= person.slots(required_min)]
    model = Pretrained()
    ratios = {}
    for days in HISTORY_DAYS:
        person_rmses = [rmse_mgdl(model, person, days) for person in people]
        model_rmse, persistence_rmse = np.mean(person_rmses, axis=0)
        ratios[days] = model_rmse / persistence_rmse
    table = pd.DataFrame(ratios, index=HORIZONS_MIN).T.rename_axis("days")
    print(f"RMSE over persistence's, for {len(people)} people\n{table.round(3)}")
    save_plot(table, len(people))

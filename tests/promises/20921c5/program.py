"""A user's program, written against the first release. It uses each name in its docs/usage.md.

It runs in a folder with the workspace `study` and the exports in `people`, and prints JSON.
Never change it to follow the code: that it still runs is the promise.
"""

import json
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
from pydantic import ValidationError

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.policy import Threshold, Trend
from glucast.alarms.settings import AlarmSettings
from glucast.errors import FitError, GlucastError, InputError
from glucast.flows.forecasting import Forecast, forecast, replay
from glucast.gaps import GapSettings, fill_gaps
from glucast.models import FAMILIES, Forecaster, family, load
from glucast.models.policies.risk import Risk
from glucast.physiology import carbs_on_board_g, insulin_on_board_u
from glucast.readers import ReadOptions, read_recordings
from glucast.recording import Recording
from glucast.scoring import clarke_zones, parkes_zones, score
from glucast.simulator.cohort import simulate
from glucast.simulator.settings import SimulationSettings
from glucast.windows import Windows, WindowSettings

RELEASED = ["persistence", "arx", "hbj", "lv", "nar", "ffnn", "kalman", "gbm", "neural", "ensemble"]
INTERVAL = ["predicted_mgdl", "lower_mgdl", "upper_mgdl"]
found = {}

# What the workspace holds.
options = ReadOptions(unit="mg/dL", date_order="year-first", pseudonyms=False)
(ann,) = read_recordings("people/ann.csv", options=options)
assert set(RELEASED) <= set(FAMILIES)
for name in [None, *RELEASED]:
    (latest,) = forecast(
        path="people/ann.csv",
        workdir="study",
        model=name,
        policy="risk",
        at="2024-03-04T12:00",
        unit="mg/dL",
        options=options,
    )
    assert isinstance(latest, Forecast)
    assert isinstance(latest.recording, Recording)
    assert all(isinstance(alarm, Alarm) for alarm in latest.alarms)
    found[f"forecast {name}"] = latest.table[["horizon_min", *INTERVAL, "actual_mgdl"]].to_numpy()
for name in RELEASED:
    folder = Path(
        "study/data/processed", "blend/models" if name == "ensemble" else f"models/{name}"
    )
    model = load(next(p for p in (folder / "ann.npz", folder / "pooled.npz") if p.exists()))
    found[f"file {name}"] = model.forecast_interval(ann, range(700, 1100, 20), [15, 60])
for policy in ("risk", "kalman"):
    rows = replay("people/ann.csv", "study", policy=policy, unit="mmol/L", options=options)
    assert {"subject", "model", "time", "kind", "level", "message", "action"} <= set(rows[0])
    found[f"first {policy} alarm"] = rows[0]["time"].timestamp()

mlflow.set_tracking_uri("sqlite:///study/mlruns/mlflow.db")
rows = pd.read_csv("people/ann.csv", dtype={"glucose_mgdl": float}).assign(subject="ann")
for uri in ("models:/glucast@champion", "models:/glucast/1"):
    found[uri] = mlflow.pyfunc.load_model(uri).predict(rows)[INTERVAL].to_numpy()

# The library alone.
filled = fill_gaps(ann, training_slots=800, settings=GapSettings(linear_samples=2, longest_min=60))
windows = Windows.of(filled.head(800), 120, WindowSettings(past_min=60, least_measured=0.5))
model = family("arx")(order=6, penalty=50).fit([windows], seed=1)
assert isinstance(model, Forecaster)
assert (model.order, model.knows("ann"), model.knows("bob")) == (6, True, False)
model.calibrate([(filled, range(800, 1000))], horizons_min=[30, 120])
model.save("arx.npz")
found["own arx"] = load("arx.npz").forecast_interval(filled, origins=[1100], horizons_min=[30, 120])
predicted = model.forecast(filled, np.arange(1000, 1100), [30])[:, 0]
actual = filled.glucose_mgdl[1006:1106]
scores = score(actual_mgdl=actual, predicted_mgdl=predicted, step_min=5, horizon_min=30)
found |= {f"score {name}": value for name, value in scores.items()}
found["zones"] = [np.sum(zones(actual, predicted) == "A") for zones in (clarke_zones, parkes_zones)]
found["on board"] = [insulin_on_board_u(ann)[500], carbs_on_board_g(ann)[500]]

falling = Recording.from_arrays("own", "2024-01-01", 5, np.arange(120, 55, -3), bolus_u=[0] * 22)
Risk.fit([filled], settings=AlarmSettings(), seed=0).save(Path("risk.npz"))
for policy in (Threshold(), Trend(), Risk.load(Path("risk.npz"))):
    engine = AlarmEngine(policy, AlarmSettings(false_alarms_per_day=2), unit="mg/dL")
    alarms = engine.feed(falling, start=0)
    assert all(alarm.time and alarm.level and alarm.message and alarm.action for alarm in alarms)
    found[f"lows with {type(policy).__name__}"] = [a.slot for a in alarms if a.kind == "low"]
    assert [alarm.kind for alarm in engine.active] == ["low"]

(virtual,) = simulate(SimulationSettings(people=1, days=1, step_min=15, seed=3))
found["simulated"] = np.nan_to_num(virtual.glucose_mgdl)

for error, mistake in (
    (InputError, lambda: read_recordings("missing.csv")),
    (FitError, lambda: family("arx")().fit([falling])),
    (ValidationError, lambda: family("arx")(order=0)),
):
    try:
        mistake()
    except error:
        continue
    raise AssertionError(error)
assert issubclass(InputError, GlucastError)

print(json.dumps({name: np.ravel(values).tolist() for name, values in found.items()}))

"""A user's program, written against 17a03ec. It uses all that its docs/usage.md makes public.

It runs in a folder with the workspace `study` and the exports in `people`, and prints JSON.
Never change it to follow the code: that it still runs is the promise.
"""

import io
import json
import shlex
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from importlib.metadata import entry_points
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
from own_families import Drift, PooledRidge
from pydantic import ValidationError

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.policy import Threshold, Trend
from glucast.alarms.settings import AlarmSettings
from glucast.errors import FitError, GlucastError, InputError
from glucast.flows.forecasting import Forecast, forecast, replay
from glucast.gaps import GapSettings, fill_gaps
from glucast.models import FAMILIES, Forecaster, family, load
from glucast.models.backtest import backtest
from glucast.models.checks import check_forecaster
from glucast.models.policies.risk import Risk
from glucast.physiology import carbs_on_board_g, insulin_on_board_u
from glucast.readers import ReadOptions, read_recordings
from glucast.recording import Recording
from glucast.scoring import clarke_zones, parkes_zones, score
from glucast.simulator.cohort import simulate
from glucast.simulator.settings import SimulationSettings
from glucast.windows import Windows, WindowSettings

PERSONAL = ["persistence", "arx", "hbj", "lv", "nar", "ffnn", "kalman", "loop"]
RELEASED = [*PERSONAL, "gbm", "neural", "pretrained", "ensemble"]
INTERVAL = ["predicted_mgdl", "lower_mgdl", "upper_mgdl"]
COLUMNS = {"subject", "model", "origin", "horizon_min", *INTERVAL, "actual_mgdl"}
ALARM_COLUMNS = {"subject", "model", "time", "kind", "level", "message", "action"}
HORIZONS_MIN = [15, 30, 60]
found = {"command lines": []}


def glucast(line):
    """What a command prints. It runs in this process, which spares each one the imports."""
    found["command lines"].append(line)
    (script,) = entry_points(group="console_scripts", name="glucast")
    sys.argv, code = ["glucast", *shlex.split(line)], 0
    with redirect_stdout(io.StringIO()) as printed:
        try:
            script.load()()
        except SystemExit as end:
            code = end.code
    assert not code, line
    return printed.getvalue()


def at_horizons(table, columns):
    return table[table["horizon_min"].isin(HORIZONS_MIN)][columns].to_numpy()


# What the workspace holds.
options = ReadOptions(unit="mg/dL", date_order="year-first", pseudonyms=False, site_days=30)
(ann,) = read_recordings(path="people/ann.csv", options=options)
assert set(RELEASED) <= set(FAMILIES)
for name in [None, *RELEASED, "ridge", "drift"]:
    (latest,) = forecast(
        path="people/ann.csv",
        workdir="study",
        model=name,
        policy="trend",
        at="2024-03-04T12:00",
        unit="mg/dL",
        options=options,
    )
    assert isinstance(latest, Forecast)
    assert isinstance(latest.recording, Recording)
    assert all(isinstance(alarm, Alarm) for alarm in latest.alarms)
    assert set(latest.table) >= COLUMNS
    assert latest.title.startswith(name or "")
    assert (latest.night is None, latest.effects is None) == (True, name != "loop")
    found[f"forecast {name}"] = at_horizons(latest.table, [*INTERVAL, "actual_mgdl"])
for name in RELEASED:
    folder = Path(
        "study/data/processed", "blend/models" if name == "ensemble" else f"models/{name}"
    )
    model = load(path=next(p for p in (folder / "ann.npz", folder / "pooled.npz") if p.exists()))
    found[f"file {name}"] = model.forecast_interval(ann, range(700, 1100, 20), [15, 60])
for policy in ("risk", "kalman"):
    rows = replay(
        path="people/ann.csv", workdir="study", policy=policy, unit="mmol/L", options=options
    )
    assert set(rows[0]) >= ALARM_COLUMNS
    predicted = [row["time"].timestamp() for row in rows if row["kind"].startswith("predicted")]
    found[f"first {policy} alarm"] = predicted[0]
(bedtime,) = forecast("people/ann.csv", "study", model="arx", at="2024-03-04T22:30")
assert bedtime.night is not None

mlflow.set_tracking_uri("sqlite:///study/mlruns/mlflow.db")
rows = pd.read_csv("people/ann.csv", dtype={"glucose_mgdl": float}).assign(subject="ann")
for uri in ("models:/forecaster@champion", "models:/forecaster/1"):
    found[uri] = at_horizons(mlflow.pyfunc.load_model(uri).predict(rows), INTERVAL)

# The commands.
in_study = "people/ann.csv --workdir study --unit mmol/L --read date_order=year-first"
printed = glucast(f"forecast {in_study} --model arx --policy trend --at 2024-03-04T12:00 --json")
found["command forecast"] = at_horizons(pd.DataFrame(json.loads(printed)), INTERVAL)
assert set(json.loads(glucast(f"alarms {in_study} --policy threshold --json"))[0]) >= ALARM_COLUMNS
glucast(f"backtest {in_study} --out scores --days 0.5 --model persistence")
assert set(pd.read_parquet("scores/forecasts.parquet")) >= COLUMNS
(report,) = json.loads(glucast("inspect people/ann.csv --json --unit mmol/L --read person=me"))
found["command inspect"] = [report[key] for key in ("readings", "mean_mgdl", "bolus_u", "carbs_g")]
glucast("convert people/ann.csv --out plain --read unit=mg/dL")
assert np.array_equal(read_recordings("plain")[0].glucose_mgdl, ann.glucose_mgdl, equal_nan=True)
glucast("simulate --out new --people 1 --days 1 --step 15 --seed 2 --scenario fixed-meals")
found["command simulate"] = read_recordings("new")[0].measured.sum()
assert "Champion" in glucast("status --workdir study")
assert glucast("--version").startswith("glucast ")

# These serve, train or change the champion. An unknown flag fails before --help is answered.
for line in (
    "watch URL --workdir study --model arx --policy trend --subject ann --unit mmol/L",
    "watch URL --interval 30 --json --chart --no-chart --test-notify",
    "run people --workdir study --set seed=2 --read unit=mg/dL --name second --note again",
    "ui --workdir study --port 5001",
    "retrain people --workdir study",
    "schedule --cron '0 3 * * *' --workdir study --timezone Europe/Berlin",
    "promote 1 --workdir study",
    "rollback --workdir study",
    "simulate --out new --closed-loop --no-closed-loop --patients patients.csv",
    "reproduce nar people --workdir study --seed 1 --patients patients.csv",
    "pretrain people --workdir pretraining --set pretraining.trials=1",
):
    glucast(f"{line} --help")

# A table with columns of its own.
columns = {"t": rows["time"], "g": rows["glucose_mgdl"], "who": "x", "b": 0.5, "q": 1, "l": 2}
pd.DataFrame(columns | {"c": 3}).head(50).to_csv("table.csv", index=False)
named = ReadOptions(
    time_column="t",
    glucose_column="g",
    subject_column="who",
    basal_column="b",
    bolus_column="q",
    long_acting_column="l",
    carbs_column="c",
    grams_per_exchange=12,
    person="cleo",
)
(cleo,) = read_recordings("table.csv", named)
assert (cleo.subject, cleo.step_min, cleo.start) == ("cleo", 5, ann.start)
found["table"] = [cleo.basal_u_per_h, cleo.bolus_u, cleo.long_acting_u, cleo.carbs_g]
assert (cleo.zoned, cleo.utc_offset_min, cleo.test_start) == (False, None, None)
assert cleo.pump_silence_min is cleo.scheduled_u_per_h is None
assert cleo.sensitivity_mgdl_per_u is cleo.carb_ratio_g_per_u is None

# The library alone.
gaps = GapSettings(linear_samples=2, longest_min=60)
filled = fill_gaps(recording=ann, training_slots=800, settings=gaps)
windows = Windows.of(
    recording=filled.head(800),
    future_min=120,
    settings=WindowSettings(past_min=60, least_measured=0.5),
)
model = family(name="arx")(order=6, penalty=50).fit(data=[windows], seed=1)
assert isinstance(model, Forecaster)
assert (model.order, model.knows(subject="ann"), model.knows("bob")) == (6, True, False)
model.calibrate(data=[(filled, range(800, 1000))], horizons_min=[30, 120])
model.save(path="arx.npz")
middle, lower, upper = load("arx.npz").forecast_interval(
    recording=filled, origins=[1100], horizons_min=[30, 120]
)
assert np.all((lower < middle) & (middle < upper))
found["own arx"] = middle
predicted = model.forecast(recording=filled, origins=np.arange(1000, 1100), horizons_min=[30])[:, 0]
actual = filled.glucose_mgdl[1006:1106]
scores = score(actual_mgdl=actual, predicted_mgdl=predicted, step_min=5, horizon_min=30)
found |= {f"score {name}": value for name, value in scores.items()}
found["Clarke"] = np.sum(clarke_zones(actual_mgdl=actual, predicted_mgdl=predicted) == "A")
found["Parkes"] = np.sum(parkes_zones(actual_mgdl=actual, predicted_mgdl=predicted) == "A")
found["on board"] = [insulin_on_board_u(recording=ann)[500], carbs_on_board_g(recording=ann)[500]]

table = backtest(recordings=[ann], model=family("pretrained")(), days=0.25, horizons_min=[30, 120])
assert set(table) >= COLUMNS
found["backtest"] = table["predicted_mgdl"]

check_forecaster(model=Drift())
found["own ridge"] = PooledRidge(alpha=10).fit([filled.head(800)]).forecast(ann, [1000], [30])

falling = Recording.from_arrays(
    subject="dan",
    start="2024-01-01T12:00",
    step_min=5,
    glucose_mgdl=np.arange(120, 55, -3),
    basal_u_per_h=[1] * 22,
    bolus_u=[0] * 22,
    long_acting_u=[0] * 22,
    carbs_g=[0] * 22,
)
assert replace(falling, subject="eve").subject == "eve"
limits = AlarmSettings(
    policies=["risk"],
    false_alarms_per_day=2,
    weights=None,
    urgent_low="3.0 mmol/L",
    low=75,
    high="200 mg/dL",
    urgent_high=260,
    signal_lost_min=25,
    pump_lost_min=40,
    most_bolus_u=20,
    most_basal_u_per_h=8,
    most_on_board_u=28,
    night={"bedtime": "22:00", "until": "06:00", "low": 80, "high": 220},
)
Risk.fit(recordings=[filled], settings=limits, seed=0).save(path=Path("risk.npz"))
for policy in (Threshold(), Trend(), Risk.load(path=Path("risk.npz"))):
    engine = AlarmEngine(policy=policy, settings=limits, unit="mg/dL")
    alarms = engine.feed(recording=falling, start=0)
    assert all(alarm.time and alarm.level and alarm.message and alarm.action for alarm in alarms)
    lows = [(alarm.slot, alarm.urgent) for alarm in alarms if alarm.kind == "low"]
    found[f"lows with {type(policy).__name__}"] = lows
    assert [alarm.kind for alarm in engine.active] == ["low"]

cohort = SimulationSettings(
    people=1, days=1, step_min=15, seed=3, scenario="fixed-meals", closed_loop=True
)
(virtual,) = simulate(settings=cohort, patients=None)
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
assert issubclass(FitError, GlucastError)

print(json.dumps({name: np.ravel(values).tolist() for name, values in found.items()}))

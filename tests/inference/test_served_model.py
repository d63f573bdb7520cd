"""What is served is what was scored: for every family, by every way, in and after gaps."""

import json
import shutil
from functools import cache

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from mlflow.pyfunc.scoring_server import predictions_to_json
from watches import monitor, poll

from glucast.inference.backtesting import write_backtest
from glucast.inference.forecasting import forecast
from glucast.inference.served_model import FORECAST_COLUMNS
from glucast.inference.stored_models import StoredModels
from glucast.models import FAMILIES
from glucast.read_options import ReadOptions
from glucast.tasks.champion.challenger import challenger
from glucast.tasks.champion.logged_model import save_pyfunc
from glucast.workspace.params import load_params
from glucast.workspace.store import read_recording
from nightscout_site import iso
from synthetic import person, with_gaps
from workspaces import run_stages

TEST_START = 6 * 288 - int(0.4 * 6 * 288)
GAPS = [(100, 2), (400, 9), *((TEST_START + 60 * n, n) for n in (1, 2, 3, 6)), (1600, 30)]
RECORDING = with_gaps(person(), *GAPS)
NEAR_GAPS = sorted(
    slot
    for first, length in GAPS[2:]
    for slot in (*range(first, first + min(length, 3)), *range(first + length, first + length + 3))
)
AN_OPEN_GAP = TEST_START + 60 * 3 + 2
sampled = settings(max_examples=2, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    changes = f"families=[{','.join(FAMILIES)}]", "search.trials=1", "search.pooled_trials=1"
    return run_stages(tmp_path_factory.mktemp("served"), [RECORDING], *changes)


@pytest.fixture(scope="module")
def saved_for_mlflow(workspace, tmp_path_factory):
    @cache
    def save(family):
        path, params = tmp_path_factory.mktemp(family) / "model", load_params(workspace.params)
        only = params.model_copy(update={"families": [family]})
        if family == "ensemble":
            only = only.model_copy(update={"models": params.models | {family: {"members": []}}})
        with challenger(workspace, only) as bundle:
            save_pyfunc(bundle, path)
        return path

    return save


def scored(workspace, family, slot, folder=None):
    origin = pd.Timestamp(RECORDING.time_at(slot))
    filters = [("model", "==", family), ("origin", "==", origin), ("horizon_min", "<=", 60)]
    table = pd.read_parquet((folder or workspace.results) / "forecasts.parquet", filters=filters)
    assert table[list(FORECAST_COLUMNS)].notna().to_numpy().sum() == 12
    return table[list(FORECAST_COLUMNS)].to_numpy()


def assert_same(table, expected):
    np.testing.assert_allclose(
        table[list(FORECAST_COLUMNS)][:4].to_numpy(float), expected, atol=0.01
    )


def rows_until(workspace, slot):
    rows = pd.read_csv(workspace.raw / "p1.csv")[: slot + 1].assign(subject="p1")
    return rows.astype({"glucose_mgdl": float})


@pytest.mark.parametrize("family", FAMILIES)
@sampled
@given(slot=st.sampled_from(NEAR_GAPS))
@example(slot=AN_OPEN_GAP)
def test_forecast_and_mlflow_give_the_scored_forecast(workspace, saved_for_mlflow, family, slot):
    expected, at = scored(workspace, family, slot), RECORDING.time_at(slot)
    (served,) = forecast(workspace.raw / "p1.csv", workspace.root, model=family, at=at)
    assert_same(served.table, expected)
    model = mlflow.pyfunc.load_model(str(saved_for_mlflow(family)))
    assert_same(model.predict(rows_until(workspace, slot)), expected)


@pytest.mark.parametrize("family", [f for f in FAMILIES if f not in ("pretrained", "persistence")])
def test_backtest_gives_the_scored_forecasts(workspace, tmp_path, family):
    stored, path = StoredModels(workspace), str(workspace.raw / "p1.csv")
    write_backtest(path, tmp_path, 10, family, stored, None, ReadOptions())
    for slot in [*NEAR_GAPS, 1620]:
        np.testing.assert_allclose(
            scored(workspace, family, slot, tmp_path), scored(workspace, family, slot), atol=0.01
        )


@pytest.mark.parametrize("family", FAMILIES)
def test_the_watch_gives_the_scored_forecasts_after_gaps(workspace, site, family):
    times_s = 60 * RECORDING.minutes
    watcher = monitor(site, workspace, subject="p1", model=family, timezone="UTC")
    for slot in (first + length for first, length in GAPS[-3:]):
        site.collections["entries"] = [
            {"sgv": RECORDING.glucose_mgdl[n], "date": 1000 * int(times_s[n])}
            for n in np.flatnonzero(RECORDING.measured[: slot + 1])
        ]
        site.collections["treatments"] = [
            {"created_at": iso(times_s[n]), key: amounts[n]}
            for key, amounts in (("insulin", RECORDING.bolus_u), ("carbs", RECORDING.carbs_g))
            for n in np.flatnonzero(amounts[: slot + 1] > 0)
        ] + [
            {"created_at": iso(times_s[n] - 300), "eventType": "Temp Basal", "duration": 60}
            | {"absolute": RECORDING.basal_u_per_h[n]}
            for n in range(0, slot + 1, 12)
        ]
        update = poll(watcher, times_s[slot])
        assert_same(update.forecast.table, scored(workspace, family, slot))


def test_a_short_export_is_filled_as_the_whole_record_was(workspace):
    short = RECORDING.head(AN_OPEN_GAP + 1).since(AN_OPEN_GAP - 24)
    filled = StoredModels(workspace).model("p1", "lv").fill_gaps(short).glucose_mgdl[-3:]
    in_pipeline = read_recording(workspace.filled, "p1").glucose_mgdl[: AN_OPEN_GAP + 1][-3:]
    np.testing.assert_allclose(filled, in_pipeline)
    assert len(set(filled)) == 3  # With no library, the last reading would be held.


def test_a_bundle_with_no_gap_filler_learns_one_from_its_input(
    workspace, saved_for_mlflow, tmp_path
):
    older = shutil.copytree(saved_for_mlflow("arx"), tmp_path / "model")
    shutil.rmtree(next(older.rglob("gaps")))
    table = mlflow.pyfunc.load_model(str(older)).predict(rows_until(workspace, AN_OPEN_GAP))
    assert_same(table, scored(workspace, "arx", AN_OPEN_GAP))


@pytest.mark.parametrize("family", ["arx", "ensemble"])
def test_no_array_in_a_registered_model_is_a_pickle(saved_for_mlflow, family):
    files = list(saved_for_mlflow(family).rglob("*.npz"))
    assert "gaps" in {file.parent.name for file in files}
    for file in files:
        assert dict(np.load(file, allow_pickle=False))  # NumPy raises an error for a pickle.


def test_mlflow_answers_stale_input_with_json_and_the_reason(workspace, saved_for_mlflow, tmp_path):
    table = mlflow.pyfunc.load_model(str(saved_for_mlflow("arx"))).predict(
        rows_until(workspace, 1607)
    )
    with (tmp_path / "answer").open("w") as answer:
        predictions_to_json(table, answer)
    first = json.loads((tmp_path / "answer").read_text(), parse_constant=pytest.fail)[
        "predictions"
    ][0]
    assert first["predicted_mgdl"] is None
    assert first["remark"] == "There is no forecast: the last reading is 40 min old."


def test_the_workspaces_copy_of_pretrained_still_reaches_two_hours(workspace, tmp_path):
    copy, shipped = (
        forecast(workspace.raw / "p1.csv", folder, model="pretrained")[0].table
        for folder in (workspace.root, tmp_path)
    )
    assert list(copy["horizon_min"]) == [15, 30, 45, 60, 90, 120]
    pd.testing.assert_frame_equal(copy[4:], shipped[4:])

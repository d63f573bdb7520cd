"""The backtest's table, and which of its readings are scored."""

import sys

import numpy as np
import pandas as pd
import pytest

from glucast.errors import InputError
from glucast.models import family, load
from glucast.models.backtest import backtest, backtest_person
from glucast.readers import read_recordings
from synthetic import glucose_only, person, with_gaps
from workspaces import command


def test_persistence_has_the_last_reading_beside_the_one_that_followed():
    recording = with_gaps(person(days=2), (0, 3), (500, 4))
    table = backtest([recording], family("persistence")().fit([recording]), days=99)
    readings = pd.Series(recording.glucose_mgdl, recording.local_times)
    targets = table["origin"] + pd.to_timedelta(table["horizon_min"], unit="min")
    assert len(table) == 4 * (len(recording) - 3)
    np.testing.assert_array_equal(table["predicted_mgdl"], readings.ffill()[table["origin"]])
    np.testing.assert_array_equal(table["actual_mgdl"], readings.reindex(targets))
    assert table["lower_mgdl"].isna().all()


def test_it_gives_the_pipelines_table(trained_workspace):
    model = load(trained_workspace.models / "gbm/pooled.npz")
    table = backtest(read_recordings(trained_workspace.raw), model, days=2.4)
    pipeline_table = pd.read_parquet(trained_workspace.forecasts).query("model == 'gbm'")
    pd.testing.assert_frame_equal(table, pipeline_table.reset_index(drop=True))


def test_a_period_must_have_a_length():
    with pytest.raises(InputError, match="days must be positive"):
        backtest([person()], family("persistence")().fit([person()]), days=0)


def test_it_needs_no_pipeline_tool(tmp_path):
    script = "import sys, glucast.models.backtest; print(*sys.modules)"
    modules = command(sys.executable, "-c", script, cwd=tmp_path).stdout.split()
    assert not {"prefect", "mlflow", "dvc", "optuna", "glucast.tasks"} & set(modules)


@pytest.mark.parametrize(("horizon_min", "first_target"), [(15, 112), (60, 112), (120, 124)])
def test_scoring_starts_in_the_second_hour_from_origins_in_the_period(horizon_min, first_target):
    recording = with_gaps(glucose_only(np.full(200, 100)), (150, 10))
    model = family("persistence")().fit([recording])
    forecasts = backtest_person(model, recording, range(100, 200), [horizon_min])
    targets = forecasts.origins[np.isfinite(forecasts.scored_mgdl[:, 0])] + horizon_min // 5
    assert targets.tolist() == [*range(first_target, 150), *range(160, 200)]

"""Whom the pipeline takes in, and what it keeps of their names and times."""

import numpy as np
import pandas as pd
import pytest

from glucast.errors import InputError
from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_versioned_json
from synthetic import glucose_only, person, write_csv
from workspaces import run_stages

ONLY_PERSISTENCE = "families=[persistence]"


def test_someone_with_too_little_data_is_skipped_with_the_reason(tmp_path):
    people = [
        person("long", days=3),
        glucose_only(np.full(100, 99), "short"),
        glucose_only([99], "one"),
    ]
    report = read_versioned_json(run_stages(tmp_path, people, ONLY_PERSISTENCE).ingest_report)
    assert list(report["people"]) == ["long"]
    assert report["skipped"]["short"] == "the training period has 3.8 h of readings, and needs 12 h"
    assert "one" in report["skipped"]


def test_a_horizon_between_readings_is_refused(tmp_path):
    with pytest.raises(InputError, match="horizons_min has 20, but p1's sensor reads every 15 min"):
        run_stages(tmp_path, [person(step_min=15)], "horizons_min=[20]")


def test_a_subjects_name_is_never_a_path(tmp_path):
    table = pd.read_csv(write_csv(tmp_path, person(days=3)))
    names = ["../../x", "adult#001", "n" * 300]
    workspace = Workspace(tmp_path / "work")
    workspace.raw.mkdir(parents=True)
    everyone = pd.concat(table.assign(subject=name) for name in names)
    everyone.to_csv(workspace.raw / "all.csv", index=False)
    run_stages(workspace.root, [], "families=[arx]", "search.trials=1")
    assert sorted(pd.read_parquet(workspace.forecasts)["subject"].unique()) == names
    assert len(list((workspace.models / "arx").glob("*.npz"))) == 3


@pytest.mark.parametrize("utc_offsets", [["+02:00"], ["+02:00", "-05:00", ""]])
def test_times_are_written_with_the_offsets_that_they_came_with(tmp_path, utc_offsets):
    for number, offset in enumerate(utc_offsets):
        path = write_csv(Workspace(tmp_path).raw, person(str(number), days=3))
        table = pd.read_csv(path)
        table.assign(time=table["time"] + offset).to_csv(path, index=False)
    forecasts = pd.read_parquet(run_stages(tmp_path, [], ONLY_PERSISTENCE).forecasts)
    last_origins = forecasts.groupby("subject")["origin"].last()
    assert [pd.Timestamp(time).isoformat() for time in last_origins] == [
        f"2024-03-03T23:55:00{offset}" for offset in utc_offsets
    ]

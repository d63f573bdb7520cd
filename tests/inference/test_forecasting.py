import json
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glucast.errors import InputError
from glucast.inference.forecasting import forecast, replay
from glucast.inference.served_model import ServedModel
from glucast.inference.stored_models import StoredModels
from glucast.read_options import ReadOptions
from glucast.workspace.versioned_files import read_versioned_json
from synthetic import glucose_only, person, with_gaps, write_csv
from workspaces import MessageCollector, command, glucast, run_stages

AT = "2024-03-06T12:00"
VALUES = ["predicted_mgdl", "lower_mgdl", "upper_mgdl", "actual_mgdl"]


@pytest.mark.parametrize("model", ["arx", "gbm"])
def test_a_forecast_at_a_time_is_the_pipelines(trained_workspace, model):
    (ours,) = forecast(
        trained_workspace.raw / "p1.csv", trained_workspace.root, model=model, at="2024-03-06T12:04"
    )
    table = pd.read_parquet(trained_workspace.forecasts).query(
        "subject == 'p1' and model == @model"
    )
    assert list(ours.table) == list(table)
    np.testing.assert_allclose(ours.table[VALUES], table.loc[table["origin"] == AT, VALUES])


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        (["forecast", "--at=2024-03-02T12:00"], "trained on that time"),
        (["forecast", f"--at={AT}"], None),
        (["forecast", "--at=2024-03-02T12:00", "--model=pretrained"], None),
        (["alarms"], "trained on this record up to 2024-03-04"),
        (["forecast", "--workdir=mistyped"], "mistyped is no folder"),
    ],
)
def test_it_warns_of_its_own_training_days_and_of_a_missing_workspace(
    trained_workspace, arguments, warning
):
    completed = glucast(*arguments, trained_workspace.raw / "p1.csv", cwd=trained_workspace.root)
    if warning:
        assert warning in completed.stderr
    else:
        assert "warning" not in completed.stderr


def test_a_replay_raises_the_pipelines_alarms(trained_workspace):
    table = pd.read_parquet(trained_workspace.alarms).query("subject == 'p1' and model == 'risk'")
    rows = [
        row
        for row in replay(trained_workspace.raw / "p1.csv", trained_workspace.root)
        if row["time"] >= table["time"].min()
    ]
    assert rows == table.to_dict("records")


def test_the_default_is_the_best_model_that_knows_the_person(trained_workspace, tmp_path):
    best = read_versioned_json(trained_workspace.best)["best"]
    assert (
        forecast(trained_workspace.raw / "p1.csv", trained_workspace.root)[0].table["model"][0]
        == best
    )
    stranger = write_csv(tmp_path, person("new", days=1, step_min=15))
    table = forecast(stranger, trained_workspace.root)[0].table
    assert (set(table["model"]), max(table["horizon_min"])) == ({"pretrained"}, 120)
    assert {row["model"] for row in replay(stranger, trained_workspace.root)} == {"risk"}
    assert replay(stranger, trained_workspace.root) == replay(stranger, tmp_path)
    with pytest.raises(InputError, match=r"arx is a personal model.*'new'"):
        forecast(stranger, trained_workspace.root, model="arx")


@pytest.mark.parametrize(("names", "expected"), [("ab", "gbm"), (["sim-1", "sim-2"], "pretrained")])
def test_a_setting_prefers_the_workspaces_model_unless_its_people_are_simulated(
    tmp_path, names, expected
):
    people = [person(name, days=4, seed=seed) for seed, name in enumerate(names)]
    changes = ["families=[gbm]", "search.trials=1", "alarms.policies=[risk]"]
    workspace = run_stages(tmp_path, people, *changes, "forecasting.strangers=workspace")
    stranger = write_csv(tmp_path / "new", person("new", days=1))
    assert forecast(stranger, workspace.root)[0].table["model"][0] == expected
    stored = StoredModels(workspace)
    assert (stored.policy("new")[1] is stored.pretrained_risk) == (expected == "pretrained")
    assert forecast(stranger, workspace.root, model="gbm")[0].table["model"][0] == "gbm"


@pytest.mark.parametrize("at", ["2024-03-01T17:30", "2024-03-09T00:00"])
def test_old_data_gives_signal_lost_and_no_figure(trained_workspace, tmp_path, at):
    path = write_csv(tmp_path, with_gaps(person(days=1), (200, 20)))
    (result,) = forecast(path, trained_workspace.root, at=at)
    assert "signal_lost" in [alarm.kind for alarm in result.alarms]
    assert result.table[VALUES[:3]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": "noon"}, "write a time like"),
        ({"at": "2020-01-01T00:00"}, "first reading is later"),
        ({"at": AT + "+01:00"}, "has no UTC offsets"),
        ({"model": "lv"}, "has no lv model"),
        ({"policy": "best"}, "allowed: risk, kalman"),
    ],
)
def test_a_bad_request_is_explained(trained_workspace, options, message):
    with pytest.raises(InputError, match=message):
        forecast(trained_workspace.raw / "p1.csv", trained_workspace.root, **options)


def test_the_commands_show_a_low_in_mmol_and_as_json(trained_workspace, tmp_path):
    recording = person("[red]new", days=1)
    glucose = np.append(recording.glucose_mgdl[:-12], np.linspace(118, 63, 12))
    path = write_csv(tmp_path, replace(recording, glucose_mgdl=glucose))
    output = glucast("forecast", path, "--unit", "mmol", cwd=trained_workspace.root).stdout
    assert all(
        part in output for part in ("[red]new at 2024-03-01 23:55", "●", "○", "low: 3.5 mmol/L")
    )
    rows = json.loads(glucast("forecast", path, "--json", cwd=trained_workspace.root).stdout)
    assert [(row["horizon_min"], row["alarms"][0]["kind"]) for row in rows][:1] == [(15, "low")]
    completed = glucast("alarms", path, "--json", cwd=tmp_path)
    last = json.loads(completed.stdout)[-1]
    assert (last["kind"], last["model"], completed.stderr) == ("low", "risk", "")


FALL = np.linspace(118, 63, 12).round()


def test_an_export_in_mmol_is_shown_in_mmol_and_its_json_is_in_mgdl(tmp_path):
    times = pd.date_range("2024-03-01", periods=36, freq="5min")
    glucose = (np.append([118, 120] * 12, FALL) / 18.01559).round(1)
    pd.DataFrame({"time": times, "glucose_mmol": glucose}).to_csv(tmp_path / "a.csv", index=False)
    for name in ("forecast", "alarms"):
        output = glucast(name, "a.csv", cwd=tmp_path).stdout
        assert "low: 3.5 mmol/L" in output or "low: 3.8 mmol/L" in output
        assert "mg/dL" not in output
        assert "mmol" not in glucast(name, "a.csv", "--json", cwd=tmp_path).stdout
    assert "mmol/L" in glucast("inspect", "a.csv", cwd=tmp_path).stdout
    assert forecast(tmp_path / "a.csv", tmp_path)[0].alarms[0].message.endswith("63 mg/dL")


@pytest.mark.parametrize(
    ("ending", "remark"),
    [
        ([45, 40, 41] * 5, "Glucose is low. The forecast assumes that the low is treated"),
        (np.linspace(130, 74, 9), "The forecast passes through a low, and assumes"),
        ([120, 121], ""),
    ],
)
def test_a_forecast_in_or_through_a_low_says_what_it_assumes(tmp_path, ending, remark):
    path = write_csv(
        tmp_path, glucose_only(np.append(np.resize([130, 131], 277 - len(ending)), ending))
    )
    (result,) = forecast(path, tmp_path)  # At bedtime.
    assert result.remark.startswith(remark)
    assert bool(result.remark) == bool(remark)
    assert (result.night is None) == (ending[-1] < 70)
    assert result.remark in glucast("forecast", path, cwd=tmp_path).stdout
    rows = json.loads(glucast("forecast", path, "--json", cwd=tmp_path).stdout)
    assert all("days old" in row["remark"] and result.remark in row["remark"] for row in rows)


def test_an_old_reading_is_shown_with_its_age_even_in_ascii(tmp_path):
    path = write_csv(tmp_path, with_gaps(person("Zoë", days=1), (286, 2)))
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    output = command("glucast", "forecast", path, cwd=tmp_path, env=ascii_only).stdout
    assert "10 min ago" in output
    assert "days old" in output
    assert "now" not in output


def test_a_failing_model_or_another_persons_fault_hides_no_low(tmp_path, monkeypatch):
    write_csv(tmp_path, glucose_only(FALL, "low"))
    write_csv(
        tmp_path, replace(glucose_only(FALL, "later"), start=np.datetime64("2024-05-01T00:00:00"))
    )
    monkeypatch.setattr(ServedModel, "latest", lambda *_: 1 / 0)
    (result,) = forecast(
        tmp_path, tmp_path, at="2024-03-01T00:55", observer=(heard := MessageCollector())
    )
    assert [alarm.kind for alarm in result.alarms] == ["low"]
    assert result.remark == "There is no forecast: the model failed."
    assert [warning.partition(":")[0] for warning in heard.warnings] == [
        "later was skipped",
        "low has no forecast",
    ]


@pytest.mark.parametrize("function", [forecast, replay])
def test_a_person_with_no_reading_is_skipped_unless_there_is_nobody_else(tmp_path, function):
    path, observer = tmp_path / "people.csv", MessageCollector()
    bob = "subject,time,glucose_mgdl,carbs_g\nbob,2024-03-01T08:00,,30\n"
    path.write_text(bob + "ann,2024-03-01T08:00,60,\n")
    assert len(function(path, tmp_path, observer=observer)) == 1
    assert "bob was skipped: there is no glucose reading" in observer.warnings
    path.write_text(bob)
    with pytest.raises(InputError, match="no glucose reading"):
        function(path, tmp_path)


def test_python_reads_by_the_workspaces_input_settings_unless_told_otherwise(tmp_path):
    path = write_csv(tmp_path / "exports", glucose_only(FALL))
    (tmp_path / "params.yaml").write_text("input: {person: ann}")
    other = ReadOptions(date_order="year-first")
    assert forecast(path, tmp_path, options=other)[0].recording.subject == "ann"
    assert replay(path, tmp_path)[0]["subject"] == "ann"
    assert replay(path, tmp_path, options=ReadOptions(person="bob"))[0]["subject"] == "bob"


@pytest.mark.parametrize(
    "text",
    [
        "input: data/train.csv\nseed: 1",
        "input: {path: a.csv}\nmodels: {Forest: {class: sklearn.Forest}}",
        "- a list",
        "lr: !custom {1",
    ],
)
def test_another_projects_params_make_no_workspace(tmp_path, text):
    path = write_csv(tmp_path, glucose_only(FALL))
    (tmp_path / "params.yaml").write_text(text)
    (result,) = forecast(path, tmp_path, observer=(heard := MessageCollector()))
    assert result.title == "pretrained"
    assert "is not used" in heard.notes[0]


@pytest.mark.parametrize("text", ["alarms: {lo: 80}", "alarms: {low: 80"])
def test_a_mistake_in_settings_written_by_hand_is_still_an_error(tmp_path, text):
    (tmp_path / "params.yaml").write_text(text)
    with pytest.raises(InputError, match=r"params\.yaml"):
        forecast(write_csv(tmp_path, glucose_only(FALL)), tmp_path)


def test_a_sites_forecast_is_from_its_newest_reading_and_in_its_unit(site, tmp_path):
    site.collections["status"] = {"settings": {"units": "mmol"}}
    site.add_readings(time.time() + 3600, [*[118, 120] * 12, *FALL])
    (result,) = forecast(site.url, tmp_path, unit=None, observer=(heard := MessageCollector()))
    assert [alarm.message for alarm in result.alarms] == ["Glucose is low: 3.5 mmol/L"]
    assert any("clocks disagree" in warning for warning in heard.warnings)


@pytest.mark.parametrize("behind_s", [0, 3600])
def test_a_slow_sensors_newest_low_is_shown_although_the_machine_is_fast(site, tmp_path, behind_s):
    site.now_s = time.time() - behind_s
    for back, value in enumerate([50, 85, *[100, 102] * 10]):
        site.add_readings(site.now_s - 60 - 900 * back - back % 3, [value])
    (result,) = forecast(site.url, tmp_path)
    assert [alarm.message for alarm in result.alarms] == ["Glucose is very low: 50 mg/dL"]


def test_no_policies_turn_predicted_alarms_off(tmp_path):
    path = write_csv(tmp_path, glucose_only(FALL))
    assert {row["kind"] for row in replay(path, tmp_path)} == {"predicted_low", "low"}
    (tmp_path / "params.yaml").write_text("alarms: {policies: []}")
    assert {(row["model"], row["kind"]) for row in replay(path, tmp_path)} == {("none", "low")}


def test_forecasting_watching_and_backtesting_import_no_pipeline_tool(trained_workspace):
    script = (
        "import sys; from glucast.inference.forecasting import forecast; "
        "import glucast.inference.backtesting, glucast.watch.monitor; "
        "import glucast.cli.display.leaderboard; forecast('data/raw/p1.csv', model='gbm'); "
        "print(*sys.modules)"
    )
    modules = command(sys.executable, "-c", script, cwd=trained_workspace.root).stdout.split()
    assert not {"torch", "prefect", "mlflow", "dvc", "optuna"} & set(modules)

"""How the program `glucast` starts, and how it answers a mistake."""

import sys

import pytest

from workspaces import command, glucast, run_listing_imports

PRINT_TELEMETRY_SWITCHES = """
import contextlib, io, os, sys
from glucast.cli.app import main

for name in ("CI", "PYTEST_CURRENT_TEST"):  # MLflow would turn it off for these alone.
    os.environ.pop(name, None)
sys.argv = ["glucast", "--version"]
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
    main()

import dvc.analytics, mlflow.telemetry.utils, prefect.settings

settings = prefect.settings.get_current_settings()
print(dvc.analytics.is_enabled(), not mlflow.telemetry.utils.is_telemetry_disabled())
print(settings.server.analytics_enabled, settings.cloud.enable_orchestration_telemetry)
"""


def test_help_imports_nothing_heavy(tmp_path):
    _, modules = run_listing_imports("--help", cwd=tmp_path)
    assert "typer" in modules
    assert not {"numpy", "prefect", "mlflow", "dvc", "torch"} & modules


def test_the_tools_themselves_say_that_telemetry_is_off(tmp_path):
    telemetry_on = {
        "PREFECT_SERVER_ANALYTICS_ENABLED": "true",
        "MLFLOW_DISABLE_TELEMETRY": "false",
        "DO_NOT_TRACK": "",
        "DVC_NO_ANALYTICS": "",
    }
    environment = telemetry_on | {"PREFECT_HOME": str(tmp_path)}
    result = command(sys.executable, "-c", PRINT_TELEMETRY_SWITCHES, cwd=tmp_path, env=environment)
    assert result.stdout.split() == ["False", "False", "False", "False"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["run", "--set=simulation.days=1", "--set=workers=1"],
            "simulation.days: nobody has enough data",
        ),
        (
            ["simulate", "--out", "new", "--step", "7"],
            "step_min is 7: input should be 1, 3, 5 or 15",
        ),
        (["simulate", "--out", "new", "--patients", "none.csv"], "none.csv: no such file"),
        (["reproduce", "lstm"], "unknown paper 'lstm'; allowed: hbj"),
        (["reproduce", "lv", "missing"], "missing: no such file"),
        (["run", "missing.csv", "--workdir", "new"], "missing.csv: no such file"),
        (["ui"], "has no runs yet"),
    ],
)
def test_a_mistake_in_an_empty_folder_leaves_it_empty(tmp_path, arguments, message):
    assert message in glucast(*arguments, cwd=tmp_path, exit_code=2).stderr
    assert not list(tmp_path.iterdir())

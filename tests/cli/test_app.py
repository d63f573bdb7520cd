import sys

import pytest

from workspaces import command


def test_help_imports_nothing_heavy(tmp_path):
    script = "import sys, glucast.cli.app; print(*sys.modules)"
    modules = set(command(sys.executable, "-c", script, cwd=tmp_path).stdout.split())
    assert "typer" in modules
    assert not {"numpy", "prefect", "mlflow", "dvc", "torch"} & modules


def test_the_tools_themselves_say_that_telemetry_is_off(tmp_path):
    script = """
import os
for name in ("CI", "PYTEST_CURRENT_TEST"):  # MLflow would turn it off for these alone.
    os.environ.pop(name, None)
import contextlib, io, sys, glucast.cli.app
sys.argv = ["glucast", "--version"]
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
    glucast.cli.app.main()
import dvc.analytics, mlflow.telemetry.utils, prefect.settings
settings = prefect.settings.get_current_settings()
print(dvc.analytics.is_enabled(), not mlflow.telemetry.utils.is_telemetry_disabled())
print(settings.server.analytics_enabled, settings.cloud.enable_orchestration_telemetry)
"""
    env = {"PREFECT_HOME": str(tmp_path), "PREFECT_SERVER_ANALYTICS_ENABLED": "true"}
    env |= {"MLFLOW_DISABLE_TELEMETRY": "false", "DO_NOT_TRACK": "", "DVC_NO_ANALYTICS": ""}
    assert (
        command(sys.executable, "-c", script, cwd=tmp_path, env=env).stdout.split() == ["False"] * 4
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--set", "simulation.days=1"], "simulation.days: nobody has enough data"),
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
    assert message in command("glucast", *arguments, cwd=tmp_path, exit_code=2).stderr
    assert not list(tmp_path.iterdir())

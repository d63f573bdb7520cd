"""The tools' telemetry is off in the programs that glucast starts, and importing sets nothing."""

import json
import os
import sys

from glucast.flows.runtime.background import in_background
from glucast.tasks.telemetry import TELEMETRY_OFF
from workspaces import command

IMPORT_PUBLIC_FLOWS = f"""
import os
for name in {list(TELEMETRY_OFF)}:
    os.environ.pop(name, None)
before = dict(os.environ)
import glucast.flows.forecasting, glucast.flows.serving
print(sorted(os.environ.items() ^ before.items()))
"""


def test_a_server_has_telemetry_off_even_if_the_process_that_starts_it_has_not(
    tmp_path, monkeypatch
):
    for name in TELEMETRY_OFF:
        monkeypatch.delenv(name)
    (tmp_path / "server.py").write_text("import json, os; print(json.dumps(dict(os.environ)))")
    with in_background(["server"], tmp_path / "log", {}) as server:
        server.wait()
    assert TELEMETRY_OFF.items() <= json.loads((tmp_path / "log").read_text()).items()
    assert TELEMETRY_OFF.keys().isdisjoint(os.environ)


def test_importing_the_public_modules_of_flows_changes_no_environment_variable(tmp_path):
    assert command(sys.executable, "-c", IMPORT_PUBLIC_FLOWS, cwd=tmp_path).stdout == "[]\n"

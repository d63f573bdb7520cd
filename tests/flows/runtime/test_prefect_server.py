import os
import re
import signal
import urllib.error
import urllib.request

import pytest

from glucast.flows.runtime.prefect_server import bypass_proxies
from workspaces import ask_prefect, command, started, wait_until


def test_a_runs_server_needs_the_secret_and_dvc_waits_its_turn(study):
    def address():
        return re.search(r"http://\S+/api", (study.prefect_home / "server.log").read_text())

    with started("glucast", "run", "--set=search.trials=150", cwd=study.root) as run:
        wait_until((study.prefect_home / "server.log").exists)
        with started("dvc", "repro", cwd=study.root) as repro:
            assert "Unable to acquire lock" in repro.stdout.read()
            assert repro.wait() != 0  # Which code depends on how far DVC had got.

        url, secret = wait_until(address)[0], study.prefect_secret.read_text()
        access = {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": secret}
        assert wait_until(lambda: ask_prefect(access, "flow_runs/count")) == 1
        with pytest.raises(urllib.error.HTTPError, match="401"):
            ask_prefect(access | {"PREFECT_API_AUTH_STRING": "glucast:guess"}, "flow_runs/count")
        page = urllib.request.Request(f"{url}/health", headers={"Origin": "https://example.org"})
        with urllib.request.urlopen(page) as reply:
            assert "Access-Control-Allow-Origin" not in reply.headers
        assert run.wait(240) == 0
    assert study.prefect_secret.stat().st_mode & 0o777 == 0o600
    assert secret not in (study.prefect_home / "server.log").read_text()


@pytest.mark.parametrize(
    ("variable", "spoil", "message"),
    [
        ("PREFECT_API_AUTH_STRING", lambda secret: "team:guess", "401). Check PREFECT_API_KEY or"),
        ("PREFECT_API_URL", lambda url: url.removesuffix("/api"), "ends in /api"),
    ],
)
def test_a_teams_server_that_refuses_is_explained_before_any_stage(
    study, team_server, variable, spoil, message
):
    wrong = team_server | {variable: spoil(team_server[variable])}
    done = command("glucast", "run", "--set=seed=1", cwd=study.root, env=wrong, exit_code=1)
    assert message in " ".join(done.stderr.split())
    assert not re.search("Traceback|guess|fingerprint", done.stderr)


def test_a_run_that_comes_during_dvc_repro_is_the_one_refused(study):
    study.params.write_text(study.params.read_text().replace("test_days: 10", "test_days: 1"))
    before = study.params.read_text()
    with started("dvc", "repro", "window", cwd=study.root) as repro:
        next(line for line in repro.stdout if "glucast stage ingest" in line)
        os.killpg(repro.pid, signal.SIGSTOP)  # Or it may end before the run has read its data.
        done = command("glucast", "run", "--set=seed=1", cwd=study.root, exit_code=1)
        os.killpg(repro.pid, signal.SIGCONT)
        assert "is using" in done.stderr
        assert repro.wait(120) == 0
    assert study.params.read_text() == before


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"no_proxy": "127.0.0.1"}),
        ({"NO_PROXY": "lab.example"}, {"NO_PROXY": "lab.example,127.0.0.1"}),
        (
            {"no_proxy": "a", "NO_PROXY": "b"},
            {"no_proxy": "a,127.0.0.1", "NO_PROXY": "b,127.0.0.1"},
        ),
        ({"NO_PROXY": "*"}, {"NO_PROXY": "*"}),
    ],
)
def test_loopback_joins_the_users_own_exceptions_to_a_proxy(monkeypatch, before, after):
    monkeypatch.setattr(os, "environ", dict(before))
    bypass_proxies()
    assert os.environ == after

"""Reaching a Prefect server, and taking turns with DVC's commands."""

import os
import re
import signal
import urllib.request
from urllib.error import HTTPError

import pytest

from glucast.cli.display.progress import TerminalProgress
from glucast.flows.runtime.prefect_server import bypass_proxies
from workspaces import ask_prefect, change_params, finished_steps, glucast, start_in_background


def test_a_local_server_needs_its_password_and_allows_no_other_origin(team_server):
    """The tests' server is started by the same function as a run's."""
    assert ask_prefect(team_server, "flow_runs/count") >= 0
    with pytest.raises(HTTPError, match="401"):
        ask_prefect(team_server | {"PREFECT_API_AUTH_STRING": "team:guess"}, "flow_runs/count")
    url = f"{team_server['PREFECT_API_URL']}/health"
    request = urllib.request.Request(url, headers={"Origin": "https://example.org"})
    with urllib.request.urlopen(request) as reply:
        assert "Access-Control-Allow-Origin" not in reply.headers


@pytest.mark.parametrize(
    ("variable", "spoil", "message"),
    [
        ("PREFECT_API_AUTH_STRING", lambda secret: "team:guess", "401). Check PREFECT_API_KEY or"),
        ("PREFECT_API_URL", lambda url: url.removesuffix("/api"), "ends in /api"),
    ],
    ids=["password", "address"],
)
def test_a_teams_server_that_refuses_is_explained_before_any_stage(
    study, team_server, variable, spoil, message
):
    environment = team_server | {variable: spoil(team_server[variable])}
    result = glucast("run", "--set=seed=1", cwd=study.root, env=environment, exit_code=1)
    assert message in " ".join(result.stderr.split())
    assert not re.search("Traceback|guess|fingerprint", result.stderr)


def test_a_dvc_repro_that_comes_during_a_run_is_the_one_refused(study, team_server, monkeypatch):
    repro_results = []

    def try_dvc_repro(progress, step):
        if step == "register":
            with start_in_background("dvc", "repro", cwd=study.root) as repro:
                repro_results.append((repro.stdout.read(), repro.wait()))

    monkeypatch.setattr(TerminalProgress, "started", try_dvc_repro)
    result = glucast("run", "--set=tracking.model=clinic", cwd=study.root, env=team_server)
    assert finished_steps(result)[-1] == "register"
    ((output, exit_code),) = repro_results
    assert "Unable to acquire lock" in output
    assert exit_code != 0


@pytest.mark.slow
def test_a_run_that_comes_during_dvc_repro_is_the_one_refused(study):
    change_params(study, "split.test_days=1")
    params_before = study.params.read_text()
    with start_in_background("dvc", "repro", "fill", cwd=study.root) as repro:
        next(line for line in repro.stdout if "glucast stage ingest" in line)
        os.killpg(repro.pid, signal.SIGSTOP)  # Or it may end before the run has read its data.
        result = glucast("run", "--set=seed=1", cwd=study.root, exit_code=1)
        os.killpg(repro.pid, signal.SIGCONT)
        assert "is using" in result.stderr
        assert repro.wait(120) == 0
    assert study.params.read_text() == params_before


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
def test_loopback_joins_the_users_exceptions_to_a_proxy(monkeypatch, before, after):
    monkeypatch.setattr(os, "environ", dict(before))
    bypass_proxies()
    assert os.environ == after

"""A real Dask scheduler with two worker processes, on loopback."""

import sys
from contextlib import ExitStack

import pytest

from glucast.errors import GlucastError
from glucast.flows.runtime.prefect_server import free_port
from glucast.tasks.execution import cluster
from glucast.tasks.execution.stage import run_stage
from synthetic import person
from workspaces import contents, is_listening, run_stages, started, stored_trials, wait_until

PEOPLE = [person(f"p{seed}", days=4, seed=seed) for seed in range(4)]
CHANGES = ["families=[arx,hbj,ensemble]", "alarms.policies=[kalman]"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def scheduler(tmp_path):
    """Its address, and a way to start its workers."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def dask(*arguments):
            process = started(sys.executable, "-m", "dask", *arguments, *LOOPBACK, cwd=tmp_path)
            return stack.enter_context(process)

        def worker(threads=1):
            process = dask("worker", address, "--nthreads", threads, "--no-nanny")
            next(line for line in process.stdout if "Registered to" in line)
            return process

        dask("scheduler", "--port", port)
        wait_until(lambda: is_listening(port))
        yield address, worker


def test_a_cluster_gives_the_local_results_even_when_it_loses_a_worker(scheduler, tmp_path):
    address, start_worker = scheduler
    doomed, _ = start_worker(), start_worker()
    local = run_stages(tmp_path / "local", PEOPLE, *CHANGES)
    remote = run_stages(tmp_path / "remote", PEOPLE, *CHANGES, f"cluster={address}")
    assert contents(remote.data) == contents(local.data)

    def kill_mid_search(done, total):
        if done == 0 and doomed.poll() is None:
            wait_until(lambda: stored_trials(remote, "hbj") >= 2)  # Both are at work.
            doomed.kill()

    run_stage(remote, "search@hbj", kill_mid_search)
    assert doomed.wait(10) == -9
    assert contents(remote.data) == contents(local.data)


def test_a_cluster_that_cannot_do_the_work_says_why(scheduler, tmp_path, monkeypatch):
    def refusal(address, shared_file=tmp_path):
        with pytest.raises(GlucastError) as error:
            list(cluster.stream_on_cluster(abs, [1, 2], address, shared_file, lambda *_: None))
        return str(error.value)

    address, start_worker = scheduler
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 1)
    assert "does not answer" in refusal(f"tcp://127.0.0.1:{free_port()}")
    monkeypatch.undo()
    monkeypatch.setattr(cluster, "WORKER_TIMEOUT_S", 1)
    assert "lost its workers" in refusal(address)
    threaded = start_worker(threads=2)
    assert "--nthreads 1" in refusal(address)
    threaded.kill()
    start_worker()
    assert "cannot see" in refusal(address, tmp_path / "elsewhere")
    monkeypatch.setattr(cluster, "code_version", lambda: "0.0.1")
    assert "another version" in refusal(address)

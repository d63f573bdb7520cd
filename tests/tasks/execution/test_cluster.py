"""Running stages on a real Dask scheduler and its worker processes, on loopback."""

import signal
import sys
from contextlib import ExitStack

import pytest

from glucast.errors import GlucastError
from glucast.flows.runtime.prefect_server import free_port
from glucast.tasks.execution import cluster
from glucast.tasks.execution.stage import run_stage
from synthetic import person
from workspaces import (
    contents,
    is_listening,
    run_stages,
    start_in_background,
    stored_trials,
    wait_until,
)

pytestmark = pytest.mark.slow

PEOPLE = [person(f"p{seed}", days=4, seed=seed) for seed in range(4)]
SETTINGS = ["families=[arx,hbj,ensemble]", "alarms.policies=[kalman]"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def scheduler(tmp_path):
    """A scheduler's address, and a function that starts a worker for it."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start_dask(*arguments):
            process = start_in_background(
                sys.executable, "-m", "dask", *arguments, *LOOPBACK, cwd=tmp_path
            )
            return stack.enter_context(process)

        def start_worker(threads=1):
            process = start_dask("worker", address, "--nthreads", threads, "--no-nanny")
            next(line for line in process.stdout if "Registered to" in line)
            return process

        start_dask("scheduler", "--port", port)
        wait_until(lambda: is_listening(port))
        yield address, start_worker


def test_a_cluster_gives_the_local_results_even_when_it_loses_a_worker(scheduler, tmp_path):
    address, start_worker = scheduler
    worker_to_kill = start_worker()
    start_worker()
    local = run_stages(tmp_path / "local", PEOPLE, *SETTINGS)
    remote = run_stages(tmp_path / "remote", PEOPLE, *SETTINGS, f"cluster={address}")
    assert contents(remote.data) == contents(local.data)

    def kill_mid_search(finished_count, total):
        if finished_count == 0 and worker_to_kill.poll() is None:
            wait_until(lambda: stored_trials(remote, "hbj") >= 2)  # Both workers are busy.
            worker_to_kill.kill()

    run_stage(remote, "search@hbj", kill_mid_search)
    assert worker_to_kill.wait(10) == -signal.SIGKILL
    assert contents(remote.data) == contents(local.data)


def test_a_cluster_that_cannot_do_the_work_says_why(scheduler, tmp_path, monkeypatch):
    def error_message(address, shared_file=tmp_path):
        with pytest.raises(GlucastError) as error:
            list(cluster.stream_on_cluster(abs, [1, 2], address, shared_file, lambda *_: None))
        return str(error.value)

    address, start_worker = scheduler
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "CONNECT_TIMEOUT_S", 1)
        assert "does not answer" in error_message(f"tcp://127.0.0.1:{free_port()}")

    monkeypatch.setattr(cluster, "WORKER_TIMEOUT_S", 1)
    assert "lost its workers" in error_message(address)

    threaded_worker = start_worker(threads=2)
    assert "--nthreads 1" in error_message(address)
    threaded_worker.kill()

    start_worker()
    assert "cannot see" in error_message(address, tmp_path / "elsewhere")

    monkeypatch.setattr(cluster, "code_version", lambda: "0.0.1")
    assert "another version" in error_message(address)

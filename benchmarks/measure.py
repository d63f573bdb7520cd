"""Measuring the time and memory of whole commands, and of each stage within a run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import psutil

BIN = Path(sys.executable).parent
SAMPLE_S = 1
# A child's peak starts at its parent's size, so a small process stands between.
PEAK_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class RunMeasurement:
    """What one `glucast run` took."""

    seconds: float
    peak_gb: float
    """The peak memory of all its processes together. Pages that they share count once."""
    stages: dict[str, list[float]]
    """Each stage's seconds, and the processor seconds that the whole machine spent meanwhile."""


def command_s(*words: object, cwd: Path, repeats: int = 5) -> float:
    """Run a command several times, and return its median time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run(
            map(str, words), cwd=cwd, env=_activated_environment(), check=True, capture_output=True
        )
        times.append(time.perf_counter() - start)
    return median(times)


def command_peak(*words: object, cwd: Path | str) -> tuple[float, float]:
    """Run a command, and return its seconds and its peak memory in GB, as the kernel counts it."""
    start, launch = time.perf_counter(), [sys.executable, "-c", PEAK_LAUNCHER, *map(str, words)]
    result = subprocess.run(
        launch, cwd=cwd, env=_activated_environment(), capture_output=True, text=True
    )
    if result.returncode:
        raise SystemExit(result.stderr)
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, int(result.stdout) * unit_bytes / 1e9


def show_wait(label: str, seconds: float) -> None:
    """Print how long something took."""
    print(f"{label:<46}{seconds:8.2f} s", flush=True)


def show_command(label: str, *words: object, cwd: Path, repeats: int = 9) -> None:
    """Print a short command's median time, and its ratio to that of `import pandas`.

    The two take turns, since a shared host's speed drifts within seconds.
    """
    command_times, pandas_times = [], []
    for _ in range(repeats):
        command_times.append(command_s(*words, cwd=cwd, repeats=1))
        pandas_times.append(command_s(sys.executable, "-c", "import pandas", cwd=BIN, repeats=1))
    seconds, pandas_s = median(command_times), median(pandas_times)
    ratio = f"{seconds / pandas_s:.1f} imports of pandas at {pandas_s:.2f} s"
    print(f"{label:<46}{seconds:8.2f} s, or {ratio}", flush=True)


def glucast_run(*arguments: object) -> RunMeasurement:
    """Measure `glucast run` with these arguments."""
    with tempfile.NamedTemporaryFile("r") as stages, tempfile.TemporaryFile("w+") as output:
        words = [sys.executable, __file__, stages.name, "run", *map(str, arguments)]
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(words, env=_activated_environment(), stdout=output, stderr=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                processes = psutil.Process().children(recursive=True)
                peak = max(peak, sum(child.memory_full_info().pss for child in processes))
                process.wait(SAMPLE_S)
        seconds = time.perf_counter() - start
        if process.wait():
            output.seek(0)
            raise SystemExit(output.read())
        return RunMeasurement(seconds, peak / 1e9, json.load(stages))


def _activated_environment() -> dict[str, str]:
    return os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


def _busy_s() -> float:
    """Return the processor seconds that the whole machine has spent so far."""
    spent = psutil.cpu_times()
    return spent.user + spent.nice + spent.system


def _run_with_timed_stages(report: Path) -> None:
    """Run glucast's command line, and write each stage's times to a JSON file."""
    from glucast.cli.app import main
    from glucast.tasks.execution import stage

    untimed_run_stage, stages = stage.run_stage, {}

    def run_stage(workspace: object, name: str, *more: object) -> None:
        start, busy = time.perf_counter(), _busy_s()
        untimed_run_stage(workspace, name, *more)
        stages[name] = time.perf_counter() - start, _busy_s() - busy
        report.write_text(json.dumps(stages))

    stage.run_stage = run_stage
    main()


if __name__ == "__main__":
    _run_with_timed_stages(Path(sys.argv.pop(1)))

"""How long users wait for each command, on real people, from the first run to a rerun."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import polling
from measure import RunMeasurement, command_s, glucast_run, show_command, show_wait

from glucast.workspace import Workspace


def show_figure(label: str, value: float, unit: str) -> None:
    print(f"{label:<46}{value:8.2f} {unit}", flush=True)


def show_run(run: RunMeasurement) -> None:
    """Print the time and the memory of a run, and the time of each kind of stage."""
    stages_s = sum(seconds for seconds, _ in run.stages.values())
    show_wait("the default run", run.seconds)
    show_figure("  its peak memory", run.peak_gb, "GB")
    show_figure("  outside its stages", run.seconds - stages_s, "s")
    by_verb = pd.DataFrame(run.stages).T.groupby(lambda name: name.split("@")[0], sort=False).sum()
    for verb, (seconds, busy_s) in by_verb.iterrows():
        show_figure(f"  {verb}, with {busy_s / seconds:.1f} cores busy", seconds, "s")


def main(cohort: Path) -> None:
    """Time the default run on a cohort, and then the commands that use its workspace."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "cohort")
        show_run(glucast_run(cohort, "--workdir", root))
        show_command("a rerun with nothing changed", "glucast", "run", cwd=root, repeats=5)
        show_command("  by dvc repro", "dvc", "repro", cwd=root)
        show_command("retraining with no new data", "glucast", "retrain", cwd=root)
        show_command("glucast --help", "glucast", "--help", cwd=root)
        forecast = ("glucast", "forecast", min(cohort.glob("*.csv")))
        show_command("a forecast by pretrained", *forecast, cwd=Path(folder))
        show_command("a forecast by the champion", *forecast, cwd=root)
        backtest = ("glucast", "backtest", cohort, "--out", "backtest")
        show_command("glucast backtest", *backtest, cwd=Path(folder), repeats=3)
        polling.main(root)
        show_figure("the report's size", Workspace(root).report.stat().st_size / 1e6, "MB")
        shutil.rmtree(Workspace(root).optuna)  # Or the searches would reuse their trials.
        forced_s = command_s("dvc", "repro", "--force", cwd=root, repeats=1)
        show_wait("every stage again, by dvc repro", forced_s)


def demo() -> None:
    """Time the default run on simulated people, as `make demo` starts it."""
    with tempfile.TemporaryDirectory() as folder:
        show_wait("the demo", glucast_run("--workdir", folder).seconds)

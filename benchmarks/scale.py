"""Ten times the people, and ten times the weeks, with every family. All are simulated."""

import tempfile
from pathlib import Path

import pandas as pd
from measure import command_s, glucast_run

from glucast.tasks.workspace import Workspace

# A search's time is in proportion to its trials, so fewer show the same growth sooner.
SHORT_SEARCH = ("--set", "search.trials=2", "--set", "search.pooled_trials=1")
SIZES = {"people": ((10, 14), (100, 14)), "weeks": ((1, 28), (1, 280))}


def figures(people: int, days: int) -> pd.Series:
    with tempfile.TemporaryDirectory() as folder:
        cohort, workspace = Path(folder, "cohort"), Workspace(Path(folder, "study"))
        size = ("--people", people, "--days", days)
        command_s("glucast", "simulate", "--out", cohort, *size, cwd=Path(folder), repeats=1)
        run = glucast_run(cohort, "--workdir", workspace.root, *SHORT_SEARCH)
        on_disk = sum(path.lstat().st_size for path in workspace.root.rglob("*"))
        whole = {
            "whole run, s": run.seconds,
            "peak memory, GB": run.peak_gb,
            "report, MB": workspace.report.stat().st_size / 1e6,
            "workspace, MB": on_disk / 1e6,
        }
    stages = {f"{name}, s": seconds for name, (seconds, _) in run.stages.items()}
    return pd.Series(whole | stages)


def main() -> None:
    for sizes in SIZES.values():
        table = pd.DataFrame({f"{n} for {days} days": figures(n, days) for n, days in sizes})
        table["growth"] = table.iloc[:, 1] / table.iloc[:, 0]
        print(table[table.iloc[:, 1] >= 0.5].round(2).to_string(), end="\n\n", flush=True)

"""What users wait for, from the first run to a live update."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Run, command_s, glucast_run

from glucast.inference.forecasting import next_hour, start_engine
from glucast.inference.stored_models import StoredModels
from glucast.inference.watching import HISTORY_S, Monitor
from glucast.readers.parsing.json_records import Record
from glucast.recording import Recording
from glucast.tasks.execution.observer import Observer
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.store import read_recording, subjects_in

UPDATES = 100


def line(what: str, value: float, unit: str, goal: float | None = None) -> None:
    verdict = "" if goal is None else f"goal {goal:g}{'' if value <= goal else ', MISSED'}"
    print(f"{what:<46}{value:8.2f} {unit:<6}{verdict}", flush=True)


def show_run(run: Run) -> None:
    own_s = sum(seconds for seconds, _ in run.stages.values())
    line("the default run", run.seconds, "s", 600)
    line("  its peak memory", run.peak_gb, "GB", 4)
    line("  over its stages' own computing", run.seconds / own_s, "times", 1.25)
    by_verb = pd.DataFrame(run.stages).T.groupby(lambda name: name.split("@")[0], sort=False).sum()
    for verb, (seconds, busy_s) in by_verb.iterrows():
        line(f"  {verb}, with {busy_s / seconds:.1f} cores busy", seconds, "s")


def live_update_ms(trained: StoredModels, recording: Recording) -> float:
    """From a record that has gained a reading to its alarms and forecasts, with intervals."""
    model = trained.forecaster(recording.subject)
    _, engine = start_engine(trained, recording.subject, None, "mg/dL", Observer())
    history, times = recording.slots(HISTORY_S / 60), []
    for slots in range(history, history + UPDATES):
        grown, start = recording.head(slots), time.perf_counter()
        engine.feed(grown, slots - 1)
        next_hour(model, grown, trained.alarm_settings)
        times.append(time.perf_counter() - start)
    return 1000 * float(np.median(times))


class Replayed:
    """In place of a Nightscout site, with no network: a recording's readings."""

    def __init__(self, recording: Recording) -> None:
        self.times_s = recording.local_times.astype("datetime64[s]").astype(int)
        readings = zip(self.times_s.tolist(), recording.readings_mgdl.tolist(), strict=True)
        self._entries = [{"date": 1000 * s, "sgv": value} for s, value in readings if value > 0]

    def profiles(self) -> list[Record]:
        return []

    def switches_before(self, moment_s: float) -> list[Record]:
        return []

    def between(self, collection: str, first_s: float, last_s: float) -> list[Record]:
        entries = self._entries if collection == "entries" else []
        return [entry for entry in entries if first_s <= entry["date"] / 1000 <= last_s]


def poll_ms(trained: StoredModels, recording: Recording) -> float:
    """The same within `glucast watch`, which first reads the site's records onto the grid."""
    site, history, times = Replayed(recording), recording.slots(HISTORY_S / 60), []
    monitor = Monitor(site, trained, Observer(), subject=recording.subject)
    for now_s in site.times_s[history : history + UPDATES].tolist():
        start = time.perf_counter()
        monitor.poll(now_s)
        times.append(time.perf_counter() - start)
    return 1000 * float(np.median(times))


def main(cohort: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "cohort")
        show_run(glucast_run(cohort, "--workdir", root))
        line(
            "a rerun with nothing changed",
            command_s("glucast", "run", cwd=root, repeats=3),
            "s",
            25,
        )
        line("  by dvc repro", command_s("dvc", "repro", cwd=root), "s", 3)
        line("retraining with no new data", command_s("glucast", "retrain", cwd=root), "s")
        line("glucast --help", command_s("glucast", "--help", cwd=root), "s", 0.4)
        record = min(cohort.glob("*.csv"))
        line("glucast forecast", command_s("glucast", "forecast", record, cwd=root), "s", 3)
        workspace = Workspace(root)
        recording = read_recording(workspace.recordings, subjects_in(workspace.recordings)[0])
        line("one live update", live_update_ms(StoredModels(workspace), recording), "ms", 20)
        line("  with reading the site's records", poll_ms(StoredModels(workspace), recording), "ms")
        line("the report's size", workspace.report.stat().st_size / 1e6, "MB", 10)
        line(
            "the demo (simulated)", glucast_run("--workdir", Path(folder, "demo")).seconds, "s", 240
        )

"""What users wait for, from the first run to a live update."""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Run, command_s, glucast_run, show_wait

from glucast.alarms.engine import AlarmEngine
from glucast.inference.stored_models import StoredModels
from glucast.observer import Observer
from glucast.readers.parsing.json_records import Record
from glucast.recording import Recording
from glucast.watch.mirror import HISTORY_S
from glucast.watch.monitor import Monitor
from glucast.workspace import Workspace
from glucast.workspace.store import read_recording, subjects_in

UPDATES = 100


def line(what: str, value: float, unit: str) -> None:
    print(f"{what:<46}{value:8.2f} {unit}", flush=True)


def show_run(run: Run) -> None:
    own_s = sum(seconds for seconds, _ in run.stages.values())
    show_wait("the default run", run.seconds)
    line("  its peak memory", run.peak_gb, "GB")
    line("  over its stages' own computing", run.seconds / own_s, "times")
    by_verb = pd.DataFrame(run.stages).T.groupby(lambda name: name.split("@")[0], sort=False).sum()
    for verb, (seconds, busy_s) in by_verb.iterrows():
        line(f"  {verb}, with {busy_s / seconds:.1f} cores busy", seconds, "s")


def live_update_ms(trained: StoredModels, recording: Recording) -> float:
    """From a record that has gained a reading to its alarms and forecasts, with intervals."""
    model = trained.model(recording.subject)
    engine = AlarmEngine(trained.policy(recording.subject)[1], trained.alarm_settings)
    history, times = recording.slots(HISTORY_S / 60), []
    for slots in range(history, history + UPDATES):
        grown, start = recording.head(slots), time.perf_counter()
        engine.announce(grown)
        model.latest(grown, trained.alarm_settings)
        times.append(time.perf_counter() - start)
    return 1000 * float(np.median(times))


class Replayed:
    """In place of a Nightscout site, with no network: a recording's readings."""

    def __init__(self, recording: Recording) -> None:
        self.times_s = recording.local_times.astype("datetime64[s]").astype(int)
        readings = zip(self.times_s.tolist(), recording.readings_mgdl.tolist(), strict=True)
        self._entries = [{"date": 1000 * s, "sgv": value} for s, value in readings if value > 0]
        self.server_s = 0.0

    def unit(self) -> None:
        return None

    def newest_entries(self, since_s: float) -> list[Record]:
        return self.between("entries", since_s, self.server_s)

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
        site.server_s, start = now_s, time.perf_counter()
        monitor.measure(now_s)
        list(monitor.predict())
        times.append(time.perf_counter() - start)
    return 1000 * float(np.median(times))


def main(cohort: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "cohort")
        show_run(glucast_run(cohort, "--workdir", root))
        show_wait("a rerun with nothing changed", command_s("glucast", "run", cwd=root, repeats=3))
        show_wait("  by dvc repro", command_s("dvc", "repro", cwd=root))
        show_wait("retraining with no new data", command_s("glucast", "retrain", cwd=root))
        show_wait("glucast --help", command_s("glucast", "--help", cwd=root))
        record = min(cohort.glob("*.csv"))
        show_wait("a forecast by the champion", command_s("glucast", "forecast", record, cwd=root))
        backtest = ("glucast", "backtest", cohort, "--out", "backtest")
        show_wait("glucast backtest", command_s(*backtest, cwd=Path(folder), repeats=1))
        recordings = Workspace(root).recordings
        recording = read_recording(recordings, subjects_in(recordings)[0])
        for name, workdir in {"the champion": root, "pretrained": Path(folder)}.items():
            stored = StoredModels(Workspace(workdir))
            line(f"one live update by {name}", live_update_ms(stored, recording), "ms")
            line("  with reading the site's records", poll_ms(stored, recording), "ms")
        line("the report's size", Workspace(root).report.stat().st_size / 1e6, "MB")
        shutil.rmtree(Workspace(root).optuna)  # Or the searches would reuse their trials.
        forced_s = command_s("dvc", "repro", "--force", cwd=root, repeats=1)
        show_wait("every stage again, by dvc repro", forced_s)
        show_wait("the demo", glucast_run("--workdir", Path(folder, "demo")).seconds)

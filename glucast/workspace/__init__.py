"""Where everything lies in a workspace."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from glucast.files import file_stem, write_text

ENSEMBLE = "ensemble"
PERSONAL = "personal"
"""The folder, beside an ensemble's file, that has each person's own members."""


class Place:
    """A path within whichever object it is looked up on: in its root, or another of its places."""

    def __init__(self, relative: str, within: str = "root") -> None:
        self.relative, self.within = relative, within

    def __get__(self, folder: "ResultFiles", owner: type) -> Path:
        return getattr(folder, self.within) / self.relative


class FamilyFolders(NamedTuple):
    search: Path
    models: Path
    forecasts: Path


@dataclass(frozen=True)
class ResultFiles:
    root: Path

    results = Place("")
    forecasts = Place("forecasts.parquet", "results")
    held_out = Place("held_out.parquet", "results")
    best = Place("best.json", "results")
    alarms = Place("alarms.parquet", "results")
    alarm_curves = Place("alarm_curves.parquet", "results")
    alarm_scores = Place("alarms.json", "results")
    nights = Place("nights.parquet", "results")
    apps = Place("apps.json", "results")
    scores = Place("scores.parquet", "results")
    metrics = Place("metrics.json", "results")
    headline = Place("headline.json", "results")
    failures = Place("failures.json", "results")
    report = Place("report.html", "results")
    plots = Place("plots", "results")
    best_errors = Place("best_errors.csv", "results")


@dataclass(frozen=True)
class Workspace(ResultFiles):
    params = Place("params.yaml")
    graph = Place("dvc.yaml")
    graph_lock = Place("dvc.lock")
    dvc = Place(".dvc")
    dvc_lock = Place(".dvc/tmp/lock")
    dvc_busy_files = Place(".dvc/tmp/rwlock")

    data = Place("data")
    raw = Place("data/raw")
    raw_pointer = Place("data/raw.dvc")
    no_data_note = Place("data/raw/.simulated")
    replaced = Place("data/replaced")
    recordings = Place("data/interim/recordings")
    ingest_report = Place("data/interim/ingest.json")
    filled = Place("data/interim/filled")
    windows = Place("data/processed/windows")
    searches = Place("data/processed/searches")
    models = Place("data/processed/models")
    family_forecasts = Place("data/processed/forecasts")
    ensemble = Place("data/processed/blend")
    policies = Place("data/processed/policies")
    results = Place("data/results")
    champion = Place("data/champion")
    ledger = Place("data/champion/ledger.json")
    pretrained = Place("data/results/pretrained.npz")
    pretrained_risk = Place("data/results/risk.npz")
    risk_scores = Place("data/results/risk.json")
    papers = Place("data/papers")

    mlflow_database = Place("mlruns/mlflow.db")
    mlflow_artifacts = Place("mlruns/artifacts")

    internal = Place(".glucast")
    sources = Place(".glucast/sources")
    fingerprints = Place(".glucast/code")
    prefect_home = Place(".glucast/prefect")
    prefect_secret = Place(".glucast/prefect/secret")
    run_lock = Place(".glucast/run.lock")
    schedule_lock = Place(".glucast/schedule.lock")
    source = Place(".glucast/source.json")
    schedule = Place(".glucast/schedule.json")
    failure_log = Place(".glucast/failures.log")
    optuna = Place(".glucast/optuna")
    open_run = Place(".glucast/open_run.json")
    settled = Place(".glucast/settled.json")
    ui_port = Place(".glucast/ui.json")
    unmirrored = Place(".glucast/unmirrored")

    def family(self, name: str) -> FamilyFolders:
        if name == ENSEMBLE:
            return FamilyFolders(*(self.ensemble / folder for folder in FamilyFolders._fields))
        return FamilyFolders(self.searches / name, self.models / name, self.family_forecasts / name)

    def policy(self, name: str, subject: str = "") -> Path:
        """`risk` is pooled, and `kalman` personal."""
        return self.policies / (
            "risk.npz" if name == "risk" else f"{name}.{file_stem(subject)}.npz"
        )

    @property
    def has_user_data(self) -> bool:
        """Without any, the pipeline simulates. Data that DVC has yet to pull counts as own."""
        return self.raw_pointer.exists() or any(self.raw.glob("[!.]*"))

    def ensure_raw(self) -> None:
        """`ingest` depends on the folder even when it simulates, and DVC warns of an empty one."""
        if self.has_user_data:
            self.no_data_note.unlink(missing_ok=True)
        else:
            write_text(self.no_data_note, "With no other file here, glucast simulates people.\n")

    @property
    def pretrains(self) -> bool:
        return self.graph.exists() and "pretrain_train" in self.graph.read_text()

    @property
    def tracking_uri(self) -> str:
        return sqlite_uri(self.mlflow_database)


def sqlite_uri(database: Path) -> str:
    return "sqlite:///" + quote(database.as_posix(), safe="/: ")

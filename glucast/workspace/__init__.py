"""The workspace: a folder with params.yaml, dvc.yaml and all that the pipeline writes.

This module says where each of its files lies.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from glucast.files import file_stem, write_text

ENSEMBLE = "ensemble"
PERSONAL = "personal"
"""The folder, beside an ensemble's file, that holds the members fitted to each person."""


class RelativePath:
    """An attribute whose value is a path within another attribute's folder, by default `root`."""

    def __init__(self, relative_path: str, within: str = "root") -> None:
        self.relative_path, self.within = relative_path, within

    def __get__(self, instance: "ResultFiles", owner: type) -> Path:
        return getattr(instance, self.within) / self.relative_path


class FamilyFolders(NamedTuple):
    """The outputs of a family's search, train and forecast stages."""

    search: Path
    models: Path
    forecasts: Path


@dataclass(frozen=True)
class ResultFiles:
    """The paths of the result tables and the report, as `glucast backtest` writes them."""

    root: Path

    results = RelativePath("")
    forecasts = RelativePath("forecasts.parquet", "results")
    held_out = RelativePath("held_out.parquet", "results")
    best = RelativePath("best.json", "results")
    alarms = RelativePath("alarms.parquet", "results")
    alarm_curves = RelativePath("alarm_curves.parquet", "results")
    alarm_scores = RelativePath("alarms.json", "results")
    nights = RelativePath("nights.parquet", "results")
    apps = RelativePath("apps.json", "results")
    scores = RelativePath("scores.parquet", "results")
    metrics = RelativePath("metrics.json", "results")
    headline = RelativePath("headline.json", "results")
    failures = RelativePath("failures.json", "results")
    report = RelativePath("report.html", "results")
    plots = RelativePath("plots", "results")
    best_errors = RelativePath("best_errors.csv", "results")


@dataclass(frozen=True)
class Workspace(ResultFiles):
    """The paths of a workspace's files. The folder need not exist yet."""

    params = RelativePath("params.yaml")
    graph = RelativePath("dvc.yaml")
    graph_lock = RelativePath("dvc.lock")
    dvc = RelativePath(".dvc")
    dvc_lock = RelativePath(".dvc/tmp/lock")
    dvc_busy_files = RelativePath(".dvc/tmp/rwlock")

    data = RelativePath("data")
    raw = RelativePath("data/raw")
    raw_pointer = RelativePath("data/raw.dvc")
    no_data_note = RelativePath("data/raw/.simulated")
    replaced = RelativePath("data/replaced")
    recordings = RelativePath("data/interim/recordings")
    ingest_report = RelativePath("data/interim/ingest.json")
    filled = RelativePath("data/interim/filled")
    windows = RelativePath("data/processed/windows")
    searches = RelativePath("data/processed/searches")
    models = RelativePath("data/processed/models")
    family_forecasts = RelativePath("data/processed/forecasts")
    ensemble = RelativePath("data/processed/blend")
    policies = RelativePath("data/processed/policies")
    results = RelativePath("data/results")
    champion = RelativePath("data/champion")
    ledger = RelativePath("data/champion/ledger.json")
    pretrained = RelativePath("data/results/pretrained.npz")
    pretrained_risk = RelativePath("data/results/risk.npz")
    risk_scores = RelativePath("data/results/risk.json")
    papers = RelativePath("data/papers")

    mlflow_database = RelativePath("mlruns/mlflow.db")
    mlflow_artifacts = RelativePath("mlruns/artifacts")

    internal = RelativePath(".glucast")
    sources = RelativePath(".glucast/sources")
    fingerprints = RelativePath(".glucast/code")
    prefect_home = RelativePath(".glucast/prefect")
    prefect_secret = RelativePath(".glucast/prefect/secret")
    run_lock = RelativePath(".glucast/run.lock")
    schedule_lock = RelativePath(".glucast/schedule.lock")
    source = RelativePath(".glucast/source.json")
    schedule = RelativePath(".glucast/schedule.json")
    failure_log = RelativePath(".glucast/failures.log")
    optuna = RelativePath(".glucast/optuna")
    open_run = RelativePath(".glucast/open_run.json")
    settled = RelativePath(".glucast/settled.json")
    """A cache of MLflow's line on the champion, so that an up-to-date run need not open MLflow."""
    ui_port = RelativePath(".glucast/ui.json")
    unmirrored = RelativePath(".glucast/unmirrored")
    """This file exists while the ledger has changes that MLflow's registry lacks."""

    def family(self, name: str) -> FamilyFolders:
        """Return the folders of a family's outputs."""
        if name == ENSEMBLE:
            return FamilyFolders(
                self.ensemble / "search", self.ensemble / "models", self.ensemble / "forecasts"
            )
        return FamilyFolders(self.searches / name, self.models / name, self.family_forecasts / name)

    def policy(self, name: str, subject: str = "") -> Path:
        """Return an alarm policy's file. `risk` has a single file, and `kalman` one per person."""
        if name == "risk":
            return self.policies / "risk.npz"
        return self.policies / f"{name}.{file_stem(subject)}.npz"

    @property
    def has_user_data(self) -> bool:
        """Whether it has data, here or in DVC's remote. With none, the pipeline simulates."""
        return self.raw_pointer.exists() or any(self.raw.glob("[!.]*"))

    def ensure_raw(self) -> None:
        """Keep a note in `data/raw/` for as long as it has no data.

        `ingest` depends on that folder even when it simulates, and DVC warns of an empty one.
        """
        if self.has_user_data:
            self.no_data_note.unlink(missing_ok=True)
        else:
            write_text(self.no_data_note, "With no other file here, glucast simulates people.\n")

    @property
    def pretrains(self) -> bool:
        """Whether this is a workspace of `glucast pretrain`."""
        return self.graph.exists() and "pretrain_train" in self.graph.read_text()

    @property
    def tracking_uri(self) -> str:
        """The URI by which MLflow opens the workspace's database."""
        return sqlite_uri(self.mlflow_database)


def sqlite_uri(database: Path) -> str:
    """Return SQLAlchemy's URI for a SQLite file."""
    return "sqlite:///" + quote(database.as_posix(), safe="/: ")

"""One paper's experiment, from its people to its record in MLflow."""

import hashlib
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from glucast.errors import InputError
from glucast.readers import read_recordings
from glucast.recording import SIGNALS, Recording
from glucast.simulator.names import are_simulated
from glucast.simulator.population import read_patients
from glucast.tasks.execution.failures import reason_for
from glucast.tasks.execution.parallel import Progress, stream
from glucast.tasks.papers.findings import Findings
from glucast.workspace import Workspace
from glucast.workspace.sources import code_version

PAPERS = ("hbj", "lv", "nar", "kalman")


class Experiment:
    """Making one reads or simulates its people, and writes nothing."""

    def __init__(self, paper: str, data: Path | None, patients: Path | None, seed: int) -> None:
        if paper not in PAPERS:
            raise InputError(f"unknown paper {paper!r}; allowed: {', '.join(PAPERS)}")
        if data and patients:
            raise InputError("--patients is for simulated people. Give either it or DATA")
        self.paper, self.seed, self.papers_scenario = paper, seed, data is None
        self.population = "own data" if data else "standard" if patients else "drawn"
        self.recordings: list[Recording] = (
            read_recordings(data)
            if data
            else _module(paper).people(read_patients(patients) if patients else None, seed)
        )

    def study(self, progress: Progress) -> Findings:
        outcomes = [*stream(partial(_study, self.paper, self.seed), self.recordings, 0, progress)]
        subjects = [recording.subject for recording in self.recordings]
        skipped = {s: o for s, o in zip(subjects, outcomes, strict=True) if isinstance(o, str)}
        cases = [outcome for outcome in outcomes if not isinstance(outcome, str)]
        if not cases:
            reasons = "; ".join(f"{name}: {why}" for name, why in list(skipped.items())[:5])
            raise InputError(f"the {self.paper} experiment can run on nobody ({reasons})")
        return replace(_module(self.paper).findings(cases, self.papers_scenario), skipped=skipped)

    def record(self, findings: Findings, workspace: Workspace) -> str:
        """Write the tables and plots to the workspace, and give the MLflow run that has them."""
        from glucast.tasks.tracking.tracker import tracking

        folder = workspace.papers / self.paper
        findings.write(folder)
        digest = hashlib.sha256()
        for recording in self.recordings:
            digest.update(b"".join(getattr(recording, name).tobytes() for name in SIGNALS))
        params = {
            "paper": self.paper,
            "simulated": are_simulated(recording.subject for recording in self.recordings),
            "population": self.population,
            "people": len(self.recordings) - len(findings.skipped),
            "seed": self.seed,
            "data_hash": digest.hexdigest()[:32],
            "code_version": code_version(),
        }
        with tracking(workspace) as tracker, tracker.run(f"paper {self.paper}", "paper") as run:
            tracker.log(run, params, findings.metrics())
            tracker.log_data(run, f"{self.paper}'s people", str(params["data_hash"]))
            tracker.client.log_artifacts(run, str(folder))
        return run


def _module(paper: str) -> ModuleType:
    return import_module(f"glucast.tasks.papers.{paper}")


def _study(paper: str, seed: int, recording: Recording) -> Any:
    """One person's results, or the reason why there are none."""
    try:
        return _module(paper).study(recording, seed)
    except Exception as error:
        return reason_for(error)

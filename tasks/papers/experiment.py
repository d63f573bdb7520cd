"""Running one paper's experiment, and recording its findings in the workspace and in MLflow."""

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
from glucast.tasks.execution.failures import failure_reason
from glucast.tasks.execution.parallel import Progress, stream
from glucast.tasks.papers.findings import Findings
from glucast.workspace import Workspace
from glucast.workspace.sources import code_version

PAPERS = ("hbj", "lv", "nar", "kalman")
MAX_REASONS_SHOWN = 5
ONE_WORKER_PER_CORE = 0


class Experiment:
    """A paper's experiment on some people. The constructor loads them, and `study` runs it.

    The people are read from `data`, or simulated from the table `patients`. With neither, they are
    simulated from randomly drawn patients.
    """

    def __init__(self, paper: str, data: Path | None, patients: Path | None, seed: int) -> None:
        if paper not in PAPERS:
            raise InputError(f"unknown paper {paper!r}; allowed: {', '.join(PAPERS)}")
        if data and patients:
            raise InputError("--patients is for simulated people. Give either it or DATA")
        self.paper = paper
        self.seed = seed
        self.is_paper_scenario = data is None
        self.recordings: list[Recording]
        if data:
            self.population = "own data"
            self.recordings = read_recordings(data)
        elif patients:
            self.population = "standard"
            self.recordings = _paper_module(paper).simulate_people(read_patients(patients), seed)
        else:
            self.population = "drawn"
            self.recordings = _paper_module(paper).simulate_people(None, seed)

    def study(self, progress: Progress) -> Findings:
        """Study everyone in parallel. A person for whom the experiment fails is skipped."""
        study_person = partial(_result_or_reason, self.paper, self.seed)
        outcomes = stream(study_person, self.recordings, ONE_WORKER_PER_CORE, progress)
        results, skipped = [], {}
        for recording, outcome in zip(self.recordings, outcomes, strict=True):
            if isinstance(outcome, str):
                skipped[recording.subject] = outcome
            else:
                results.append(outcome)
        if not results:
            reasons = [f"{subject}: {reason}" for subject, reason in skipped.items()]
            first_reasons = "; ".join(reasons[:MAX_REASONS_SHOWN])
            raise InputError(f"the {self.paper} experiment can run on nobody ({first_reasons})")
        findings = _paper_module(self.paper).summarise(results, self.is_paper_scenario)
        return replace(findings, skipped=skipped)

    def record(self, findings: Findings, workspace: Workspace) -> str:
        """Write the findings to the workspace and to a new MLflow run, and return its id."""
        from glucast.tasks.tracking.tracker import tracking  # MLflow is slow to import.

        folder = workspace.papers / self.paper
        findings.write(folder)
        data_hash = self._data_hash()
        params = {
            "paper": self.paper,
            "simulated": are_simulated(recording.subject for recording in self.recordings),
            "population": self.population,
            "people": len(self.recordings) - len(findings.skipped),
            "seed": self.seed,
            "data_hash": data_hash,
            "code_version": code_version(),
        }
        with tracking(workspace) as tracker, tracker.run(f"paper {self.paper}", "paper") as run_id:
            tracker.log(run_id, params, findings.metrics())
            tracker.log_data(run_id, f"{self.paper}'s people", data_hash)
            tracker.client.log_artifacts(run_id, str(folder))
        return run_id

    def _data_hash(self) -> str:
        digest = hashlib.sha256()
        for recording in self.recordings:
            for signal in SIGNALS:
                digest.update(getattr(recording, signal).tobytes())
        return digest.hexdigest()[:32]


def _paper_module(paper: str) -> ModuleType:
    return import_module(f"glucast.tasks.papers.{paper}")


def _result_or_reason(paper: str, seed: int, recording: Recording) -> Any:
    """Return one person's result or, as text, the reason why there is none."""
    try:
        return _paper_module(paper).study_person(recording, seed)
    except Exception as error:
        return failure_reason(error)

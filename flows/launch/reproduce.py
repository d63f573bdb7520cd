"""Reproducing a paper: get its people, only then touch the workspace, and start the flow."""

import warnings
from pathlib import Path

from glucast.flows.runtime.prefect_server import prefect_server
from glucast.observer import Observer
from glucast.tasks.papers.experiment import Experiment
from glucast.tasks.papers.findings import Findings
from glucast.workspace import Workspace
from glucast.workspace.git import keep_out_of_git
from glucast.workspace.locks import alone_in


def reproduce(
    workspace: Workspace,
    name: str,
    data: Path | None,
    patients: Path | None,
    seed: int,
    observer: Observer,
) -> Findings:
    with (
        observer.step("read data" if data else "simulate"),
        warnings.catch_warnings(record=True) as faults,
    ):
        experiment = Experiment(name, data, patients, seed)
    for fault in faults:
        observer.warn(str(fault.message))

    with alone_in(workspace):
        keep_out_of_git(workspace)
        with prefect_server(workspace, observer):
            from glucast.flows.paper import paper

            findings = paper(str(workspace.root), experiment, observer)
    for subject, reason in findings.skipped.items():
        observer.warn(f"{subject} was skipped: {reason}")
    return findings

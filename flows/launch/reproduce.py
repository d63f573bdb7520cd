"""The command `glucast reproduce`, which runs a paper's experiment.

The data are read or simulated first, so that bad input leaves the workspace untouched.
"""

import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

from glucast.flows.runtime.prefect_server import prefect_server
from glucast.observer import Observer
from glucast.tasks.papers.experiment import Experiment
from glucast.tasks.papers.findings import Findings
from glucast.workspace import Workspace
from glucast.workspace.git import keep_out_of_git
from glucast.workspace.locks import lock_workspace


def reproduce(
    workspace: Workspace,
    name: str,
    data: Path | None,
    patients: Path | None,
    seed: int,
    observer: Observer,
) -> Findings:
    """Run the experiment of the paper `name`, on `data` or else on simulated people."""
    with (
        observer.step("read data" if data else "simulate"),
        warnings.catch_warnings(record=True) as data_warnings,
    ):
        experiment = Experiment(name, data, patients, seed)
    for warning in data_warnings:
        observer.warn(str(warning.message))

    with lock_workspace(workspace):
        keep_out_of_git(workspace)
        import_flow = partial(import_module, "glucast.flows.paper")
        with prefect_server(workspace, observer, while_starting=[import_flow]):
            from glucast.flows.paper import paper

            findings = paper(str(workspace.root), experiment, observer)
    for subject, reason in findings.skipped.items():
        observer.warn(f"{subject} was skipped: {reason}")
    return findings

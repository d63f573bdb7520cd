"""A paper's experiment as a Prefect flow."""

from pathlib import Path

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from glucast.tasks.execution.observer import Observer
from glucast.tasks.papers.experiment import Experiment
from glucast.tasks.papers.findings import Findings
from glucast.tasks.workspace import Workspace


@flow(name="glucast-paper", validate_parameters=False, persist_result=False)
def paper(root: str, experiment: Experiment, observer: Observer) -> Findings:
    findings = study(experiment, observer)
    record(experiment, findings, Workspace(Path(root)), observer)
    return findings


@task(cache_policy=NO_CACHE, persist_result=False)
def study(experiment: Experiment, observer: Observer) -> Findings:
    with observer.step("fit and score"):
        return experiment.study(observer.advanced)


@task(cache_policy=NO_CACHE, persist_result=False)
def record(
    experiment: Experiment, findings: Findings, workspace: Workspace, observer: Observer
) -> None:
    with observer.step("draw and log"):
        experiment.record(findings, workspace)

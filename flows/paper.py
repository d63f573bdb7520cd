"""A paper's experiment as a Prefect flow."""

from pathlib import Path

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.logging import get_run_logger

from glucast.flows.runtime.links import link_runs
from glucast.flows.runtime.task_log import logged_progress
from glucast.observer import Observer
from glucast.tasks.papers.experiment import Experiment
from glucast.tasks.papers.findings import Findings
from glucast.workspace import Workspace


@flow(
    name="glucast-paper",
    flow_run_name="paper {experiment.paper}",
    validate_parameters=False,
    persist_result=False,
)
def paper(root: str, experiment: Experiment, observer: Observer) -> Findings:
    findings = study(experiment, observer)
    record(experiment, findings, Workspace(Path(root)), observer)
    return findings


@task(cache_policy=NO_CACHE, persist_result=False)
def study(experiment: Experiment, observer: Observer) -> Findings:
    with observer.step("fit and score"):
        findings = experiment.study(logged_progress(observer))
    logger, people = get_run_logger(), len(experiment.recordings)
    logger.info(f"People studied: {people - len(findings.skipped)} of {people}.")
    return findings


@task(cache_policy=NO_CACHE, persist_result=False)
def record(
    experiment: Experiment, findings: Findings, workspace: Workspace, observer: Observer
) -> None:
    with observer.step("draw and log"):
        link_runs(workspace, experiment.record(findings, workspace))
    get_run_logger().info(f"Wrote the tables and plots to data/papers/{experiment.paper}.")

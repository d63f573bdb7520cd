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
    """Run a paper's experiment, and record its findings in the workspace at `root`."""
    findings = study(experiment, observer)
    record(experiment, findings, Workspace(Path(root)), observer)
    return findings


@task(cache_policy=NO_CACHE, persist_result=False)
def study(experiment: Experiment, observer: Observer) -> Findings:
    """Fit and score the paper's models."""
    with observer.step("fit and score"):
        findings = experiment.study(logged_progress(observer))
    people = len(experiment.recordings)
    get_run_logger().info(f"People studied: {people - len(findings.skipped)} of {people}.")
    return findings


@task(cache_policy=NO_CACHE, persist_result=False)
def record(
    experiment: Experiment, findings: Findings, workspace: Workspace, observer: Observer
) -> None:
    """Write the tables and plots, and log them as a run in MLflow."""
    with observer.step("draw and log"):
        run_id = experiment.record(findings, workspace)
        link_runs(workspace, run_id)
    get_run_logger().info(f"Wrote the tables and plots to data/papers/{experiment.paper}.")

"""The pipeline as a Prefect flow, with a task for each stage of dvc.yaml."""

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.logging import get_run_logger
from prefect.states import Completed

from glucast.errors import GlucastError
from glucast.flows.context import FlowContext
from glucast.flows.runtime.links import copy_name_to_prefect, link_runs
from glucast.flows.runtime.task_log import log_lines, logged_progress
from glucast.flows.staleness import is_up_to_date
from glucast.flows.summaries import summary
from glucast.results.headline import leaderboard
from glucast.tasks.champion.promotion import describe_champion
from glucast.tasks.execution.dvc_internals import Pipeline, open_pipeline
from glucast.tasks.execution.stage import run_stage
from glucast.tasks.tracking import parent_run
from glucast.tasks.tracking.live import abandon_run, tracked
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import team_server, tracking


@flow(
    name="glucast-pipeline",
    flow_run_name="pipeline",
    validate_parameters=False,
    persist_result=False,
)
def pipeline(root: str, context: FlowContext) -> str | None:
    """Run every stale stage, and return a line on the champion.

    `root` is there to be shown on Prefect's pages, which cannot look inside `context`.
    """
    workspace = context.workspace
    with open_pipeline(workspace) as graph:
        update_stages(context, graph, graph.stage_names)
    # If no stage was stale, no new run was made, so the label goes on the existing one.
    if not context.label.is_empty:
        with tracking(workspace) as tracker:
            run_id = parent_run.relabel(tracker, workspace, context.label)
        if run_id:
            copy_name_to_prefect(workspace, run_id)
    create_markdown_artifact(leaderboard(workspace), key="leaderboard")
    return describe_champion(workspace)


def update_stages(context: FlowContext, graph: Pipeline, names: list[str]) -> None:
    """Run a task for each of the stages in turn, and stop at the first that fails."""
    with tracking(context.workspace):  # This fails before any work if MLflow's server is down.
        if team_server():
            context.observer.warn(
                "runs go to the server at MLFLOW_TRACKING_URI, with patient data in them"
            )
    states: dict[str, State] = {}
    try:
        for name in names:
            # The upstream tasks have finished. Naming them has Prefect draw the graph's arrows.
            upstream = [states[other] for other in graph.upstream_of(name) if other in states]
            named_task = update_stage.with_options(name=name)
            states[name] = named_task(name, context, graph, wait_for=upstream, return_state=True)
            if not states[name].is_completed():
                states[name].result()  # This raises the stage's error.
    except BaseException as error:
        abandon_run(context.workspace, error)
        raise


@task(cache_policy=NO_CACHE, persist_result=False)  # Caching is DVC's job.
def update_stage(name: str, context: FlowContext, graph: Pipeline) -> State:
    """Run a stage if it is stale."""
    workspace, observer = context.workspace, context.observer
    if is_up_to_date(workspace, graph, name):
        observer.up_to_date(name)
        get_run_logger().info("Up to date: its code, settings and inputs have not changed.")
        return Completed(name="Cached")

    had_open_run = OpenRun.current(workspace) is not None
    with observer.step(name), tracked(workspace, name, context.label, in_flow=True):
        mlflow_run = OpenRun.current(workspace)
        if mlflow_run and not had_open_run:  # This stage has begun the MLflow run.
            link_runs(workspace, mlflow_run.run_id)
        _run_and_record(name, context, graph)
    if mlflow_run and not OpenRun.current(workspace):  # This stage has ended the MLflow run.
        copy_name_to_prefect(workspace, mlflow_run.run_id)
    log_lines(summary(workspace, name))
    return Completed()


def _run_and_record(name: str, context: FlowContext, graph: Pipeline) -> None:
    """Run a stage in this process, which spares it the imports, and have DVC record it."""
    workspace = context.workspace
    params_before = workspace.params.read_bytes()
    run_stage(workspace, name, logged_progress(context.observer), context.cohort)
    # DVC would record the outputs as if they came from the new settings.
    if workspace.params.read_bytes() != params_before:
        raise GlucastError(f"{workspace.params} changed during the run. Run again to go on")
    graph.record(name)

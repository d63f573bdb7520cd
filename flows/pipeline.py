"""The pipeline as a Prefect flow, with a task for each stage of dvc.yaml."""

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.logging import get_run_logger
from prefect.states import Completed

from glucast.errors import GlucastError
from glucast.flows.runtime.links import copy_name, link_runs
from glucast.flows.runtime.task_log import log_lines, logged_progress
from glucast.flows.staleness import is_up_to_date
from glucast.flows.summaries import summary
from glucast.results.headline import leaderboard
from glucast.tasks.champion.promotion import standing
from glucast.tasks.execution.dvc_pipeline import Pipeline, open_pipeline
from glucast.tasks.execution.stage import Label, Run, run_stage
from glucast.tasks.tracking import parent_run
from glucast.tasks.tracking.live import abandon, tracked
from glucast.tasks.tracking.open_run import OpenRun
from glucast.tasks.tracking.tracker import team_server, tracking


@flow(
    name="glucast-pipeline",
    flow_run_name="pipeline",
    validate_parameters=False,
    persist_result=False,
)
def pipeline(root: str, run: Run) -> str | None:
    """Gives a line on the champion. `root` is for Prefect's pages, and `run` is opaque to it."""
    with open_pipeline(run.workspace) as graph:
        update_all(run, graph, list(graph.upstream))
    if run.label != Label():  # There may have been nothing to run, and so no new run to label.
        with tracking(run.workspace) as tracker:
            run_id = parent_run.relabel(tracker, run.workspace, run.label)
        if run_id:
            copy_name(run.workspace, run_id)
    publish("leaderboard", leaderboard(run.workspace))
    return standing(run.stage())


def publish(key: str, markdown: str) -> None:
    """Show it on the flow run's page."""
    create_markdown_artifact(markdown, key)


def update_all(run: Run, graph: Pipeline, names: list[str]) -> None:
    with tracking(run.workspace):  # A server that is down is better found before the work.
        if team_server():
            run.observer.warn(
                "runs go to the server at MLFLOW_TRACKING_URI, with patient data in them"
            )
    states: dict[str, State] = {}
    try:
        for name in names:
            waits = [states[other] for other in graph.upstream[name] if other in states]
            named = update.with_options(name=name)
            states[name] = named(name, run, graph, wait_for=waits, return_state=True)
            if not states[name].is_completed():
                states[name].result()
    except BaseException as error:
        abandon(run.workspace, error)
        raise


@task(cache_policy=NO_CACHE, persist_result=False)  # Caching is DVC's job.
def update(name: str, run: Run, graph: Pipeline) -> State:
    """Run a stage if DVC finds it stale."""
    workspace, observer = run.workspace, run.observer
    if is_up_to_date(workspace, graph, name):
        observer.up_to_date(name)
        get_run_logger().info("Up to date: its code, settings and inputs have not changed.")
        return Completed(name="Cached")
    earlier = OpenRun.of(workspace)
    with observer.step(name), tracked(workspace, name, run.label, in_flow=True):
        if (current := OpenRun.of(workspace)) and not earlier:
            link_runs(workspace, current.run_id)
        settings = workspace.params.read_bytes()
        run_stage(workspace, name, logged_progress(observer), run.cohort)
        if workspace.params.read_bytes() != settings:  # DVC would credit the outputs to them.
            raise GlucastError(f"{workspace.params} changed during the run. Run again to go on")
        graph.record(name)
    if current and not OpenRun.of(workspace):  # This stage has ended it.
        copy_name(workspace, current.run_id)
    log_lines(summary(workspace, name))
    return Completed()

"""Retraining as a Prefect flow: the pipeline, with a contest before its last stage."""

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.logging import get_run_logger

from glucast.flows.context import FlowContext
from glucast.flows.pipeline import update_stages
from glucast.results.headline import leaderboard
from glucast.tasks.champion.decisions import Decision
from glucast.tasks.champion.promotion import challenge
from glucast.tasks.execution.dvc_internals import Pipeline, open_pipeline
from glucast.tasks.execution.stage import Stage
from glucast.workspace.params import load_params


@flow(
    name="glucast-retraining",
    flow_run_name="retraining",
    validate_parameters=False,
    persist_result=False,
)
def retraining(root: str, context: FlowContext) -> Decision | None:
    """Run every stale stage, and return the contest's decision. None if there was no contest.

    `root` is there to be shown on Prefect's pages.
    """
    with open_pipeline(context.workspace) as graph:
        update_stages(context, graph, [name for name in graph.stage_names if name != "register"])
        # The contest comes first. Otherwise `register` would promote the new model with no contest
        # if the people in the data had merely been renamed.
        decision = contest(context, graph)
        update_stages(context, graph, ["register"])
    create_markdown_artifact(leaderboard(context.workspace), key="leaderboard")
    if decision:
        create_markdown_artifact(str(decision), key="decision")
    return decision


@task(cache_policy=NO_CACHE, persist_result=False)
def contest(context: FlowContext, graph: Pipeline) -> Decision | None:
    """Compare the new best model with the champion, and promote it if it wins."""
    workspace, observer = context.workspace, context.observer
    with observer.step("contest"):
        params = load_params(workspace.params)
        decision = challenge(Stage(workspace, params, family="", progress=observer.advanced), graph)
    get_run_logger().info(str(decision or "There is no contest to hold on these data."))
    return decision

"""Pre-training as a Prefect flow, with a task for each stage of its own dvc.yaml."""

from prefect import flow
from prefect.artifacts import create_markdown_artifact

from glucast.flows.context import FlowContext
from glucast.flows.pipeline import update_stages
from glucast.results.headline import leaderboard
from glucast.tasks.execution.dvc_internals import open_pipeline


@flow(
    name="glucast-pretraining",
    flow_run_name="pretraining",
    validate_parameters=False,
    persist_result=False,
)
def pretraining(root: str, context: FlowContext) -> None:
    """Run every stale stage of pre-training. `root` is there to be shown on Prefect's pages."""
    with open_pipeline(context.workspace) as graph:
        update_stages(context, graph, graph.stage_names)
    create_markdown_artifact(leaderboard(context.workspace), key="leaderboard")

"""Pre-training as a Prefect flow, with a task for each stage of its own dvc.yaml."""

from prefect import flow

from glucast.flows.pipeline import publish, update_all
from glucast.results.headline import leaderboard
from glucast.tasks.execution.dvc_pipeline import open_pipeline
from glucast.tasks.execution.stage import Run


@flow(
    name="glucast-pretraining",
    flow_run_name="pretraining",
    validate_parameters=False,
    persist_result=False,
)
def pretraining(root: str, run: Run) -> None:
    with open_pipeline(run.workspace) as graph:
        update_all(run, graph, list(graph.upstream))
    publish("leaderboard", leaderboard(run.workspace))

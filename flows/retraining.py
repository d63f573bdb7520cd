"""Retraining as a Prefect flow: the pipeline, with a contest before its last stage."""

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.logging import get_run_logger

from glucast.flows.pipeline import publish, update_all
from glucast.results.headline import leaderboard
from glucast.tasks.champion.decisions import Decision
from glucast.tasks.champion.promotion import challenge, standing
from glucast.tasks.execution.dvc_pipeline import Pipeline, open_pipeline
from glucast.tasks.execution.stage import Run


@flow(
    name="glucast-retraining",
    flow_run_name="retraining",
    validate_parameters=False,
    persist_result=False,
)
def retraining(root: str, run: Run) -> tuple[Decision | None, str | None]:
    """Gives the contest's decision or, if there was none to hold, a line on the champion."""
    with open_pipeline(run.workspace) as graph:
        # The contest comes first, or `register` would promote a model whose people have new names.
        update_all(run, graph, [name for name in graph.upstream if name != "register"])
        decision = contest(run, graph)
        update_all(run, graph, ["register"])
    publish("leaderboard", leaderboard(run.workspace))
    if decision:
        publish("decision", str(decision))
    return decision, None if decision else standing(run.stage())


@task(cache_policy=NO_CACHE, persist_result=False)
def contest(run: Run, graph: Pipeline) -> Decision | None:
    with run.observer.step("contest"):
        decision = challenge(run.stage(), graph)
    get_run_logger().info(str(decision or "There is no contest to hold on these data."))
    return decision

"""The pipeline as a Prefect flow, with a task for each stage of dvc.yaml."""

from pathlib import Path

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Completed

from glucast.errors import GlucastError
from glucast.flows.observer import Observer
from glucast.tasks.stage import run_stage
from glucast.tasks.versioning import Pipeline, open_pipeline
from glucast.tasks.workspace import Workspace


@flow(name="glucast-pipeline", validate_parameters=False, persist_result=False)
def pipeline(root: str, observer: Observer) -> None:
    workspace = Workspace(Path(root))
    states: dict[str, State] = {}
    with open_pipeline(workspace) as graph:
        for name, upstream in graph.upstream.items():
            states[name] = update.with_options(name=name)(
                name,
                workspace,
                graph,
                observer,
                wait_for=[states[other] for other in upstream],
                return_state=True,
            )
            if not states[name].is_completed():
                from glucast.tasks.track import log_failed_run

                log_failed_run(workspace, name)
                states[name].result()


@task(cache_policy=NO_CACHE, persist_result=False)  # Caching is DVC's job.
def update(name: str, workspace: Workspace, graph: Pipeline, observer: Observer) -> State:
    """Run a stage if DVC finds it stale."""
    # DVC cannot watch MLflow's database, which changes outside the pipeline.
    unlogged = name == "track" and not workspace.mlflow_database.exists()
    if not (unlogged or graph.is_stale(name)):
        observer.up_to_date(name)
        return Completed(name="Cached")
    with observer.step(name):
        settings = workspace.params.read_bytes()
        run_stage(workspace, name, observer.advanced)
        if workspace.params.read_bytes() != settings:  # DVC would credit the outputs to them.
            raise GlucastError(f"{workspace.params} changed during the run. Run again to go on")
        graph.record(name)
    return Completed()

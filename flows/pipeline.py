"""The pipeline as a Prefect flow, with a task for each stage of dvc.yaml."""

from contextlib import suppress
from pathlib import Path

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Completed

from glucast.errors import GlucastError
from glucast.flows.observer import Observer
from glucast.tasks import register, track
from glucast.tasks.mlflow_store import team_server, tracking
from glucast.tasks.params import load_params
from glucast.tasks.promotion import Decision, challenge, standing
from glucast.tasks.stage import Stage, run_stage
from glucast.tasks.versioning import Pipeline, open_pipeline
from glucast.tasks.workspace import Workspace

# DVC cannot watch MLflow, which changes outside the pipeline.
IS_LOGGED = {"track": track.is_logged, "register": register.is_logged}


@flow(name="glucast-pipeline", validate_parameters=False, persist_result=False)
def pipeline(root: str, observer: Observer) -> str | None:
    """Gives a line on the champion."""
    workspace = Workspace(Path(root))
    with open_pipeline(workspace) as graph:
        _check_tracking(workspace, observer)
        _update(workspace, graph, observer, list(graph.upstream))
    return standing(_stage(workspace, observer))


@flow(name="glucast-retraining", validate_parameters=False, persist_result=False)
def retraining(root: str, observer: Observer) -> tuple[Decision | None, str | None]:
    """Gives the contest's decision or, if there was none to hold, a line on the champion."""
    workspace = Workspace(Path(root))
    with open_pipeline(workspace) as graph:
        _check_tracking(workspace, observer)
        # The contest comes first, or `register` would crown a model whose people have new names.
        _update(workspace, graph, observer, [n for n in graph.upstream if n != "register"])
        decision = contest(workspace, graph, observer)
        _update(workspace, graph, observer, ["register"])
    return decision, None if decision else standing(_stage(workspace, observer))


@task(cache_policy=NO_CACHE, persist_result=False)  # Caching is DVC's job.
def update(name: str, workspace: Workspace, graph: Pipeline, observer: Observer) -> State:
    """Run a stage if DVC finds it stale."""
    if not graph.is_stale(name) and (name not in IS_LOGGED or IS_LOGGED[name](workspace)):
        observer.up_to_date(name)
        return Completed(name="Cached")
    with observer.step(name):
        settings = workspace.params.read_bytes()
        run_stage(workspace, name, observer.advanced)
        if workspace.params.read_bytes() != settings:  # DVC would credit the outputs to them.
            raise GlucastError(f"{workspace.params} changed during the run. Run again to go on")
        graph.record(name)
    return Completed()


@task(cache_policy=NO_CACHE, persist_result=False)
def contest(workspace: Workspace, graph: Pipeline, observer: Observer) -> Decision | None:
    with observer.step("contest"):
        return challenge(_stage(workspace, observer), graph)


def _check_tracking(workspace: Workspace, observer: Observer) -> None:
    with tracking(workspace):  # A server that is down is better found before the work.
        if team_server():
            observer.warn("runs go to the server at MLFLOW_TRACKING_URI, with patient data in them")


def _update(workspace: Workspace, graph: Pipeline, observer: Observer, names: list[str]) -> None:
    states: dict[str, State] = {}
    for name in names:
        states[name] = update.with_options(name=name)(
            name,
            workspace,
            graph,
            observer,
            wait_for=[states[other] for other in graph.upstream[name] if other in states],
            return_state=True,
        )
        if not states[name].is_completed():
            with suppress(Exception):  # Whatever stopped the stage may stop this too.
                track.log_failed_run(workspace, name)
            states[name].result()


def _stage(workspace: Workspace, observer: Observer) -> Stage:
    return Stage(workspace, load_params(workspace.params), "", observer.advanced)

"""The command `glucast pretrain`. It checks all of its input before it changes the workspace."""

from collections.abc import Sequence
from pathlib import Path

from glucast.flows.context import FlowContext
from glucast.flows.launch.preparation import (
    checked_data,
    protect_patient_data,
    replace_raw_data,
    warm_up_steps,
)
from glucast.flows.runtime.prefect_server import prefect_server
from glucast.observer import Observer
from glucast.tasks.cohort.raw_data import linked_sources
from glucast.tasks.cohort.studies import included_subjects
from glucast.tasks.execution.scaffold import PRETRAINING_GRAPH, revised_graph, scaffold
from glucast.workspace import Workspace
from glucast.workspace.locks import lock_workspace
from glucast.workspace.params import PRETRAINING_TEMPLATE, revise_params


def pretrain(
    workspace: Workspace, studies: Sequence[Path], changes: Sequence[str], observer: Observer
) -> None:
    """Pre-train on the studies, each a file or folder. `changes` are `KEY=VALUE` settings."""
    graph_text = revised_graph(workspace, PRETRAINING_GRAPH)
    params, params_text = revise_params(workspace.params, changes, PRETRAINING_TEMPLATE)
    with (
        linked_sources(studies, params.input) as folder,
        checked_data(workspace, folder, params, observer) as cohort,
    ):
        included_subjects(cohort.people, params.pretraining)  # It raises if there are too few.
        with lock_workspace(workspace, new_dvc=True):
            scaffold(workspace, params_text, graph_text)
            replace_raw_data(workspace, folder, cohort.files, observer)
            for study in studies:
                protect_patient_data(workspace, str(study), params.input, observer)
            warm_up = warm_up_steps(workspace, ["pretrained"])
            with prefect_server(workspace, observer, while_starting=warm_up):
                from glucast.flows.pretraining import pretraining

                pretraining(str(workspace.root), FlowContext(workspace, observer, cohort))

"""Pre-training: check the studies and the settings, only then change the workspace, and start."""

from collections.abc import Sequence
from pathlib import Path

from glucast.flows.launch.run import checked_data, keep_private, take_in
from glucast.flows.runtime.prefect_server import prefect_server
from glucast.observer import Observer
from glucast.tasks.cohort.raw_data import side_by_side
from glucast.tasks.cohort.studies import chosen_subjects
from glucast.tasks.execution.scaffold import PRETRAINING_GRAPH, revised_graph, scaffold
from glucast.tasks.execution.stage import Run
from glucast.workspace import Workspace
from glucast.workspace.locks import alone_in
from glucast.workspace.params import PRETRAINING_TEMPLATE, revise_params


def pretrain(
    workspace: Workspace, studies: Sequence[Path], changes: Sequence[str], observer: Observer
) -> None:
    graph_text = revised_graph(workspace, PRETRAINING_GRAPH)
    params, params_text = revise_params(workspace.params, changes, PRETRAINING_TEMPLATE)
    with (
        side_by_side(studies, params.input) as folder,
        checked_data(workspace, folder, params, observer) as cohort,
    ):
        chosen_subjects(cohort.people, params.pretraining)
        with alone_in(workspace, new_dvc=True):
            scaffold(workspace, params_text, graph_text)
            take_in(workspace, folder, cohort.files, observer)
            for study in studies:
                keep_private(workspace, str(study), params.input, observer)
            with prefect_server(workspace, observer):
                from glucast.flows.pretraining import pretraining

                pretraining(str(workspace.root), Run(workspace, observer, cohort))

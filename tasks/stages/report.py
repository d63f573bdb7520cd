"""Stage: write the report, and its main charts as pictures for MLflow and DVC."""

from collections.abc import Iterator
from functools import partial

from glucast.files import replacing, write_text
from glucast.recording import Recording
from glucast.report import write_page
from glucast.report.pictures import draw_all
from glucast.report.results import Results, Search
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tuning.trials import best_so_far, read_trials
from glucast.workspace import Workspace
from glucast.workspace.provenance import family_settings, provenance
from glucast.workspace.store import read_person, read_record


def run(stage: Stage) -> None:
    workspace, params = stage.workspace, stage.params
    test_period = partial(_test_period, workspace)
    cohort, searches = read_record(workspace.ingest_report), list(_searches(stage))
    results = Results(workspace, cohort, test_period, params.alarms, params.report.unit, searches)
    write_page(results, provenance(workspace, params) | family_settings(params), stage.stream)
    with replacing(workspace.plots) as folder:
        folder.mkdir()
        draw_all(results, folder)
    errors = results.by_horizon("rmse_mgdl")[results.best].rename("rmse_mgdl")
    write_text(workspace.best_errors, errors.to_csv())


def _test_period(workspace: Workspace, subject: str) -> tuple[Recording, int]:
    person = read_person(workspace, subject)
    return person.recording, person.split.test_start


def _searches(stage: Stage) -> Iterator[Search]:
    for name in stage.params.families:
        if settings := list(stage.params.search_space(name)):
            trials = read_trials(stage.workspace, name)
            chosen = trials[trials["chosen"]].to_dict("records")
            counts = len(trials), int(trials["failure"].count())
            yield Search(name, *counts, settings, chosen, best_so_far(trials))

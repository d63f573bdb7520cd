"""Stage: write the report, and its main charts as pictures for MLflow and DVC."""

from collections.abc import Iterator
from functools import partial

from glucast.files import atomic_write, write_text
from glucast.recording import Recording
from glucast.report import write_page
from glucast.report.pictures import write_pictures
from glucast.report.results import Results, Search
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tuning.trials import best_so_far, read_trials
from glucast.workspace import Workspace
from glucast.workspace.provenance import family_settings, provenance
from glucast.workspace.store import read_person
from glucast.workspace.versioned_files import read_versioned_json


def run(stage: Stage) -> None:
    """Write report.html, the plots, and the best model's errors as a table for `dvc plots`."""
    workspace, params = stage.workspace, stage.params
    test_period = partial(_read_test_period, workspace)
    cohort = read_versioned_json(workspace.ingest_report)
    searches = list(_searches(stage))
    results = Results(workspace, cohort, test_period, params.alarms, params.report.unit, searches)
    write_page(results, provenance(workspace, params) | family_settings(params), stage.stream)
    with atomic_write(workspace.plots) as folder:
        folder.mkdir()
        write_pictures(results, folder)
    errors = results.by_horizon("rmse_mgdl")[results.best].rename("rmse_mgdl")
    write_text(workspace.best_errors, errors.to_csv())


def _read_test_period(workspace: Workspace, subject: str) -> tuple[Recording, int]:
    """Return a person's recording, and the slot at which their test period starts."""
    person = read_person(workspace, subject)
    return person.recording, person.split.test_start


def _searches(stage: Stage) -> Iterator[Search]:
    """Yield a summary of the search of each family that had settings to search."""
    for family in stage.params.families:
        settings = list(stage.params.search_space(family))
        if not settings:
            continue
        trials = read_trials(stage.workspace, family)
        chosen_trials = trials[trials["chosen"]].to_dict("records")
        failure_count = int(trials["failure"].count())
        yield Search(
            family, len(trials), failure_count, settings, chosen_trials, best_so_far(trials)
        )

"""What each stage did, in a few lines for Prefect's log.

The server may be a team's. So the lines hold counts and means, and never a person's name, nor a
failure's reason, which may quote one.
"""

import json
from collections.abc import Callable, Iterator
from logging import INFO, WARNING
from pathlib import Path

from glucast.results.headline import cohort_name
from glucast.results.metrics import ALARMS, headline_horizons
from glucast.simulator.names import count_of_people
from glucast.tasks.tuning.trials import read_trials
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.ledger import champion
from glucast.workspace.params import load_params
from glucast.workspace.store import subjects_in
from glucast.workspace.versioned_files import read_versioned_json

LogLines = Iterator[tuple[int, str]]
"""Lines for a log, each with its level."""

FIXED_SUMMARIES = {
    "fingerprint": "Hashed the code that each stage uses.",
    "replay": "Raised the test period's alarms, and scored them.",
    "report": "Wrote data/results/report.html.",
    "track": "Finished the run in MLflow.",
    "pretrain_risk": "Trained the alarm policy `risk`.",
    "pretrain_track": "Finished the run in MLflow.",
}


def summary(workspace: Workspace, stage: str) -> LogLines:
    """Summarise a stage that has just run, from the files that it wrote."""
    verb, _, family = stage.partition("@")
    if family == ENSEMBLE:
        yield INFO, "The stage `ensemble` does this work."
    elif family:
        yield from FAMILY_STAGE_SUMMARIES[verb](workspace, family)
    elif verb in SHARED_STAGE_SUMMARIES:
        yield from SHARED_STAGE_SUMMARIES[verb](workspace)
    elif verb in FIXED_SUMMARIES:
        yield INFO, FIXED_SUMMARIES[verb]


def _ingest(workspace: Workspace) -> LogLines:
    report = read_versioned_json(workspace.ingest_report)
    yield INFO, f"Read {cohort_name(workspace)}."
    see_report = f"See {workspace.ingest_report.relative_to(workspace.root)}."
    skipped = report["skipped"]
    if skipped:
        yield WARNING, f"Skipped {_people(len(skipped))}. {see_report}"
    people_with_warnings = [
        quality
        for quality in report["quality"]
        if quality["warnings"] and quality["subject"] not in skipped
    ]
    if people_with_warnings:
        people = _people(len(people_with_warnings))
        yield WARNING, f"The data of {people} have warnings. {see_report}"


def _fill(workspace: Workspace) -> LogLines:
    yield INFO, f"Filled the gaps of {_people(len(subjects_in(workspace.filled)))}."


def _window(workspace: Workspace) -> LogLines:
    people = _people(len(subjects_in(workspace.windows)))
    yield INFO, f"Split the days of {people} into training, validation and test periods."


def _search(workspace: Workspace, family: str) -> LogLines:
    trials = read_trials(workspace, family)
    searches = trials["subject"].nunique()
    yield INFO, f"Searches of {family}: {searches}. Trials in all: {len(trials)}."
    best_errors_mgdl = trials.loc[trials["chosen"], "validation_rmse_mgdl"]
    if len(best_errors_mgdl) > 0:
        sentence = f"The best validation RMSE is {best_errors_mgdl.mean():.2f} mg/dL"
        if len(best_errors_mgdl) > 1:
            sentence += f", as a mean over {len(best_errors_mgdl)} searches"
        yield INFO, f"{sentence}."
    if failed_trials := trials["failure"].count():
        yield WARNING, f"Trials that failed: {failed_trials}. MLflow's trials.csv says why."


def _train(workspace: Workspace, family: str) -> LogLines:
    return _summarise_index(workspace.family(family).models, f"Trained {family}")


def _forecast(workspace: Workspace, family: str) -> LogLines:
    folder = workspace.family(family).forecasts
    return _summarise_index(folder, f"Forecast the test days with {family}")


def _ensemble(workspace: Workspace) -> LogLines:
    if ENSEMBLE not in load_params(workspace.params).families:
        yield INFO, "`families` has no ensemble."
        return
    yield from _search(workspace, ENSEMBLE)
    yield from _forecast(workspace, ENSEMBLE)


def _fit_alarms(workspace: Workspace) -> LogLines:
    policies = load_params(workspace.params).alarms.policies
    yield INFO, f"Alarm policies: {', '.join(policies) or 'none'}."
    yield from _count_failures(read_versioned_json(workspace.policies / "index.json")["failures"])


def _evaluate(workspace: Workspace) -> LogLines:
    metrics = json.loads(workspace.metrics.read_text())
    del metrics[ALARMS]
    yield INFO, f"Scored {', '.join(metrics)} on {cohort_name(workspace)}."
    best = read_versioned_json(workspace.best)["best"]
    errors = [
        f"{metrics[best][horizon]['rmse_mgdl']:.2f} mg/dL at {horizon.removeprefix('h')} min"
        for horizon in headline_horizons(metrics)
    ]
    yield INFO, f"{best} was best on validation days. Its test RMSE is {' and '.join(errors)}."
    yield from _count_failures(read_versioned_json(workspace.failures)["failures"])


def _register(workspace: Workspace) -> LogLines:
    if bundle := champion(workspace):
        yield INFO, f"The champion is {bundle.card.title}."
    else:
        yield WARNING, "There is no champion, as every family failed."


def _pretrain_search(workspace: Workspace) -> LogLines:
    return _search(workspace, "pretrained")


def _pretrain_train(workspace: Workspace) -> LogLines:
    metrics = read_versioned_json(workspace.metrics)
    yield INFO, f"Trained on {_people(metrics['people'])}."
    people = _people(metrics["held_out_people"])
    rmse_mgdl = metrics["held_out"]["h30"]["rmse_mgdl"]
    yield INFO, f"On {people} held out, the RMSE is {rmse_mgdl:.2f} mg/dL at 30 min."


def _summarise_index(folder: Path, action: str) -> LogLines:
    """Say for how many people a folder's index.json lists a file, and for how many a failure."""
    index = read_versioned_json(folder / "index.json")
    yield INFO, f"{action} for {_people(len(index['files']))}."
    yield from _count_failures(index["failures"])


def _count_failures(failures: list[dict[str, str]]) -> LogLines:
    subjects_by_model: dict[str, set[str]] = {}
    for failure in failures:
        subjects_by_model.setdefault(failure["model"], set()).add(failure["subject"])
    for model, subjects in subjects_by_model.items():
        yield WARNING, f"{model} failed for {_people(len(subjects))}. failures.json says why."


def _people(count: int) -> str:
    return count_of_people(count, simulated=False)


FAMILY_STAGE_SUMMARIES = {"search": _search, "train": _train, "forecast": _forecast}
SHARED_STAGE_SUMMARIES: dict[str, Callable[[Workspace], LogLines]] = {
    "ingest": _ingest,
    "fill": _fill,
    "window": _window,
    "ensemble": _ensemble,
    "fit_alarms": _fit_alarms,
    "evaluate": _evaluate,
    "register": _register,
    "pretrain_search": _pretrain_search,
    "pretrain_train": _pretrain_train,
}

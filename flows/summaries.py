"""What a stage did, in a few lines for a log.

They hold counts and means, and never a name or a failure's reason, which may quote one.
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
from glucast.workspace.store import read_record, subjects_in

Lines = Iterator[tuple[int, str]]
"""Each has its level of logging."""


def summary(workspace: Workspace, stage: str) -> Lines:
    """For a stage that has just run."""
    verb, _, family = stage.partition("@")
    if family == ENSEMBLE:
        yield INFO, "The stage `ensemble` does this work."
    elif family:
        yield from BY_FAMILY[verb](workspace, family)
    elif verb in SHARED:
        yield from SHARED[verb](workspace)


def _people(count: int) -> str:
    return count_of_people(count, simulated=False)


def _said(text: str) -> Callable[[Workspace], Lines]:
    return lambda workspace: iter([(INFO, text)])


def _ingest(workspace: Workspace) -> Lines:
    report = read_record(workspace.ingest_report)
    yield INFO, f"Read {cohort_name(workspace)}."
    details = f"See {workspace.ingest_report.relative_to(workspace.root)}."
    if skipped := report["skipped"]:
        yield WARNING, f"Skipped {_people(len(skipped))}. {details}"
    used = [person for person in report["quality"] if person["subject"] not in skipped]
    if doubtful := sum(bool(person["warnings"]) for person in used):
        yield WARNING, f"The data of {_people(doubtful)} have warnings. {details}"


def _fill(workspace: Workspace) -> Lines:
    yield INFO, f"Filled the gaps of {_people(len(subjects_in(workspace.filled)))}."


def _window(workspace: Workspace) -> Lines:
    people = _people(len(subjects_in(workspace.windows)))
    yield INFO, f"Split the days of {people} into training, validation and test periods."


def _search(workspace: Workspace, family: str) -> Lines:
    trials = read_trials(workspace, family)
    searches = trials["subject"].nunique()
    yield INFO, f"Searches of {family}: {searches}. Trials in all: {len(trials)}."
    if len(best := trials.loc[trials["chosen"], "validation_rmse_mgdl"]):
        mean = f", as a mean over {len(best)} searches" if len(best) > 1 else ""
        yield INFO, f"The best validation RMSE is {best.mean():.2f} mg/dL{mean}."
    if failed := trials["failure"].count():
        yield WARNING, f"Trials that failed: {failed}. MLflow's trials.csv says why."


def _train(workspace: Workspace, family: str) -> Lines:
    return _outputs(workspace.family(family).models, f"Trained {family}")


def _forecast(workspace: Workspace, family: str) -> Lines:
    return _outputs(workspace.family(family).forecasts, f"Forecast the test days with {family}")


def _outputs(folder: Path, work: str) -> Lines:
    index = read_record(folder / "index.json")
    yield INFO, f"{work} for {_people(len(index['files']))}."
    yield from _failures(index["failures"])


def _failures(failures: list[dict[str, str]]) -> Lines:
    for model in dict.fromkeys(failure["model"] for failure in failures):
        people = {failure["subject"] for failure in failures if failure["model"] == model}
        yield WARNING, f"{model} failed for {_people(len(people))}. failures.json says why."


def _ensemble(workspace: Workspace) -> Lines:
    if ENSEMBLE not in load_params(workspace.params).families:
        yield INFO, "`families` has no ensemble."
        return
    yield from _search(workspace, ENSEMBLE)
    yield from _forecast(workspace, ENSEMBLE)


def _fit_alarms(workspace: Workspace) -> Lines:
    policies = load_params(workspace.params).alarms.policies
    yield INFO, f"Alarm policies: {', '.join(policies) or 'none'}."
    yield from _failures(read_record(workspace.policies / "index.json")["failures"])


def _evaluate(workspace: Workspace) -> Lines:
    metrics, best = json.loads(workspace.metrics.read_text()), read_record(workspace.best)["best"]
    del metrics[ALARMS]
    yield INFO, f"Scored {', '.join(metrics)} on {cohort_name(workspace)}."
    errors = [
        f"{metrics[best][horizon]['rmse_mgdl']:.2f} mg/dL at {horizon[1:]} min"
        for horizon in headline_horizons(metrics)
    ]
    yield INFO, f"{best} was best on validation days. Its test RMSE is {' and '.join(errors)}."
    yield from _failures(read_record(workspace.failures)["failures"])


def _register(workspace: Workspace) -> Lines:
    if current := champion(workspace):
        yield INFO, f"The champion is {current.card.title}."
    else:
        yield WARNING, "There is no champion, as every family failed."


def _pretrain_train(workspace: Workspace) -> Lines:
    metrics = read_record(workspace.metrics)
    yield INFO, f"Trained on {_people(metrics['people'])}."
    error, people = metrics["held_out"]["h30"]["rmse_mgdl"], _people(metrics["held_out_people"])
    yield INFO, f"On {people} held out, the RMSE is {error:.2f} mg/dL at 30 min."


BY_FAMILY = {"search": _search, "train": _train, "forecast": _forecast}
SHARED: dict[str, Callable[[Workspace], Lines]] = {
    "fingerprint": _said("Hashed the code that each stage uses."),
    "ingest": _ingest,
    "fill": _fill,
    "window": _window,
    "ensemble": _ensemble,
    "fit_alarms": _fit_alarms,
    "replay": _said("Raised the test period's alarms, and scored them."),
    "evaluate": _evaluate,
    "report": _said("Wrote data/results/report.html."),
    "track": _said("Finished the run in MLflow."),
    "register": _register,
    "pretrain_search": lambda workspace: _search(workspace, "pretrained"),
    "pretrain_train": _pretrain_train,
    "pretrain_risk": _said("Trained the alarm policy `risk`."),
    "pretrain_track": _said("Finished the run in MLflow."),
}

"""Stage: choose the best family on validation days, and score them all on the test period."""

import numpy as np

from glucast.files import write_json
from glucast.models import load
from glucast.models.families.persistence import Persistence
from glucast.models.families.pretrained import Pretrained
from glucast.models.interface.forecasts import Forecasts, mean_rmse_mgdl
from glucast.models.interface.intervals import Calibration
from glucast.recording import Recording
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.testing import backtest_test_days
from glucast.tasks.results.headline import headline
from glucast.tasks.results.metrics import ALARMS, BASELINE
from glucast.tasks.results.tables import write_results
from glucast.tasks.tuning.study import validate
from glucast.tasks.workspace import ENSEMBLE
from glucast.tasks.workspace.store import (
    read_person,
    read_record,
    read_validation,
    subjects_in,
    write_record,
)


def run(stage: Stage) -> None:
    workspace, params = stage.workspace, stage.params
    people = {name: read_person(workspace, name) for name in subjects_in(workspace.windows)}
    known, held_out, validation, failures = {}, {}, {}, []
    for name in params.families:
        folder = workspace.family(name).forecasts
        index = read_record(folder / "index.json")
        failures += index["failures"]
        validation[name] = list(read_validation(workspace, name, list(index["files"])).values())
        known[name], held_out[name] = (
            [Forecasts(people[s].recording, **np.load(folder / file)) for s, file in files.items()]
            for files in (index["files"], index["held_out"])
        )
    if BASELINE not in params.families:  # It stands in every table, asked for or not.
        baseline = Persistence()
        validation[BASELINE] = validate(list(people.values()), params, baseline)
        baseline = baseline.with_calibration(Calibration.of(validation[BASELINE]))
        known[BASELINE] = [
            backtest_test_days(baseline, person, params.horizons_min) for person in people.values()
        ]

    seen = _pretrained_on(stage, [person.recording for person in people.values()])
    for name in held_out.keys() & {Pretrained.name, ENSEMBLE}:  # They are no strangers to it.
        held_out[name] = [own for own in held_out[name] if own.subject not in seen]

    # A family must not look better for failing on hard people.
    everyone = max(map(len, validation.values()))
    errors = {n: mean_rmse_mgdl(own) for n, own in validation.items() if len(own) == everyone}
    best = min(errors, key=errors.__getitem__)
    metrics = write_results(workspace, known, held_out, best, params.seed)
    write_json(workspace.headline, headline(metrics, list(metrics[ALARMS])))
    failures += read_record(workspace.policies / "index.json")["failures"]
    write_record(workspace.best, best=best, validation_rmse_mgdl=errors, pretrained_on=seen)
    write_record(workspace.failures, failures=failures)


def _pretrained_on(stage: Stage, recordings: list[Recording]) -> list[str]:
    path = stage.workspace.family(Pretrained.name).models / "pooled.npz"
    if Pretrained.name in stage.params.families and path.exists():
        model = load(path)
    elif "risk" in stage.params.alarms.policies:
        model = Pretrained()  # The shipped `risk` learnt from the same people.
    else:
        return []
    return [own.subject for own in filter(model.was_pretrained_on, recordings)]

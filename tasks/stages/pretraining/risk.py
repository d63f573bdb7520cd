"""Stage: train `risk`, first without the people held out so as to score it, and then on everyone.

They also give the usual false rate at each threshold, which a new person's starts from.
"""

import numpy as np
import pandas as pd

from glucast.alarms.budget import usual_false_per_day
from glucast.alarms.events import NO_TALLY
from glucast.alarms.nights import night_scores, nights_table
from glucast.alarms.plain_rule import added, beside_rule, rule_tallies
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings
from glucast.models.policies.risk import Risk
from glucast.models.pretraining.risk import train_risk
from glucast.recording import Recording
from glucast.tasks.cohort.studies import Studies
from glucast.tasks.execution.stage import Stage
from glucast.tasks.results.metrics import as_json
from glucast.tasks.results.replays import replay
from glucast.tasks.workspace.store import write_record

SETTINGS = AlarmSettings()


def run(stage: Stage) -> None:
    stage.each(_train, [stage])  # So that it has one thread, as every fit does.


def _train(stage: Stage) -> None:
    workspace, settings, seed = stage.workspace, stage.params.pretraining, stage.params.seed
    studies = Studies.of(workspace, settings)
    unseen = [own for own in studies.everyone if own not in studies.training]
    trial = Risk(train_risk(settings.risk, studies.training, seed))
    trusted = [SensorCheck.of(own).trusted for own in unseen]
    rates = {"budget": np.array(SETTINGS.false_alarms_per_day)} | {
        f"{side.name}.usual_per_day": usual_false_per_day([trial.watched(t, side) for t in trusted])
        for side in SETTINGS.sides
    }
    scores = _scores(Risk(trial.state | rates), unseen)
    Risk(train_risk(settings.risk, studies.everyone, seed) | rates).save(workspace.pretrained_risk)
    write_record(workspace.risk_scores, **scores)


def _scores(policy: Risk, people: list[Recording]) -> dict[str, object]:
    """Of their whole records, since lows are few. Sensors with different steps are scored apart."""
    alarms = {}
    for step_min in sorted({own.step_min for own in people}):
        group = [own for own in people if own.step_min == step_min]
        replays = [replay(own, 0, policy, SETTINGS) for own in group]
        alarms[f"{step_min}-min sensors"] = {
            side.name: as_json(
                beside_rule(
                    sum((own.tallies[side.name] for own in replays), NO_TALLY),
                    added(*(rule_tallies(own, side, 0) for own in group)),
                )
            )
            for side in SETTINGS.sides
        }
    nights = pd.concat(nights_table(policy, own, 0, SETTINGS) for own in people)
    return {"alarms": alarms, "nights": as_json(night_scores(nights))}

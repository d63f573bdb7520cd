"""Stage: train `risk`, first without the people held out so as to score it, and then on everyone.

They also give the usual false rate at each threshold, which a new person's starts from. Each of
them is scored with the rates of the others alone, as a new person would be.
"""

import numpy as np
import pandas as pd

from glucast.alarms.budget import false_per_day, usual_false_per_day
from glucast.alarms.events import NO_TALLY
from glucast.alarms.nights import night_scores, nights_table
from glucast.alarms.plain_rule import added, beside_rule, rule_tallies
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings
from glucast.arrays import Floats
from glucast.models.interface.storage import State
from glucast.models.policies.risk import Risk
from glucast.models.pretraining.risk import train_risk
from glucast.recording import Recording
from glucast.results.metrics import as_json
from glucast.results.replays import replay
from glucast.tasks.cohort.studies import Studies
from glucast.tasks.execution.stage import Stage
from glucast.workspace.store import write_record

SETTINGS = AlarmSettings()


def run(stage: Stage) -> None:
    stage.each(_train, [stage])  # So that it has one thread, as every fit does.


def _train(stage: Stage) -> None:
    workspace, settings, seed = stage.workspace, stage.params.pretraining, stage.params.seed
    studies = Studies.of(workspace, settings)
    unseen = [own for own in studies.everyone if own not in studies.training]
    trial = Risk(train_risk(settings.risk, studies.training, seed))
    policies, rates = held_out_policies(trial, unseen, studies.training)
    scores = _scores(policies)
    Risk(train_risk(settings.risk, studies.everyone, seed) | rates).save(workspace.pretrained_risk)
    write_record(workspace.risk_scores, **scores)


def held_out_policies(
    trial: Risk, unseen: list[Recording], training: list[Recording]
) -> tuple[dict[Recording, Risk], State]:
    """Each person's policy, with the others' usual false rates. Then the rates of them all."""
    false_rates = {person: _false_rates(trial, person) for person in unseen}
    policies = {}
    for person in unseen:
        others = [rates for other, rates in false_rates.items() if other is not person]
        if not others:  # With one person held out, only those whom the network has met are left.
            others = [_false_rates(trial, other) for other in training]
        policies[person] = Risk(trial.state | _usual_rates(others))
    return policies, _usual_rates(list(false_rates.values()))


def _false_rates(policy: Risk, person: Recording) -> dict[str, Floats]:
    """By side: false alarms a day, at each threshold."""
    trusted = SensorCheck.of(person).trusted
    return {
        side.name: false_per_day(policy.scored_readings(trusted, side)) for side in SETTINGS.sides
    }


def _usual_rates(people: list[dict[str, Floats]]) -> State:
    return {"budget": np.array(SETTINGS.false_alarms_per_day)} | {
        f"{side.name}.usual_per_day": usual_false_per_day([rates[side.name] for rates in people])
        for side in SETTINGS.sides
    }


def _scores(policies: dict[Recording, Risk]) -> dict[str, object]:
    """Of their whole records, since lows are few. Sensors with different steps are scored apart."""
    alarms = {}
    for step_min in sorted({person.step_min for person in policies}):
        group = [person for person in policies if person.step_min == step_min]
        replays = [replay(person, 0, policies[person], SETTINGS) for person in group]
        alarms[f"{step_min}-min sensors"] = {
            side.name: as_json(
                beside_rule(
                    sum((own.tallies[side.name] for own in replays), NO_TALLY),
                    added(*(rule_tallies(own, side, 0) for own in group)),
                )
            )
            for side in SETTINGS.sides
        }
    nights = pd.concat(nights_table(policies[person], person, 0, SETTINGS) for person in policies)
    return {"alarms": alarms, "nights": as_json(night_scores(nights))}

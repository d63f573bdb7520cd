"""Stage: train the `risk` policy, first without the held-out people to score it, then on everyone.

The held-out people also give the usual rate of false alarms at each threshold, from which a new
person's threshold starts. To imitate a new person, each held-out person is scored using only the
other people's rates.
"""

import numpy as np
import pandas as pd

from glucast.alarms.budget import false_per_day, usual_false_per_day
from glucast.alarms.events import NO_TALLY
from glucast.alarms.nights import night_scores, nights_table
from glucast.alarms.plain_rule import rule_tallies, scores_with_rule, sum_tallies
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings
from glucast.arrays import Floats
from glucast.models.interface.storage import State
from glucast.models.policies.risk import Risk
from glucast.models.pretraining.risk import train_risk
from glucast.recording import Recording
from glucast.results.metrics import nan_to_none
from glucast.results.replays import replay
from glucast.tasks.cohort.studies import PretrainingCohort
from glucast.tasks.execution.stage import Stage
from glucast.workspace.versioned_files import write_versioned_json

ALARM_SETTINGS = AlarmSettings()

FalseAlarmRates = dict[str, Floats]
"""One person's false alarms a day at each threshold, by the name of the side."""


def run(stage: Stage) -> None:
    """Write the trained policy and its scores on the held-out people."""
    # `each` limits the fit to one thread, so that it is repeatable.
    stage.each(_train_and_score, [stage])


def _train_and_score(stage: Stage) -> None:
    workspace, settings, seed = stage.workspace, stage.params.pretraining, stage.params.seed
    cohort = PretrainingCohort.of(workspace, settings)
    # These are whole recordings, unlike `cohort.held_out`, since lows are few.
    held_out = [person for person in cohort.everyone if person not in cohort.training]
    trial_policy = Risk(train_risk(settings.risk, cohort.training, seed))
    policies, usual_rates = held_out_policies(trial_policy, held_out, cohort.training)
    scores = _scores(policies)

    final_policy = Risk(train_risk(settings.risk, cohort.everyone, seed) | usual_rates)
    final_policy.save(workspace.pretrained_risk)
    write_versioned_json(workspace.risk_scores, **scores)


def held_out_policies(
    trial_policy: Risk, held_out: list[Recording], training: list[Recording]
) -> tuple[dict[Recording, Risk], State]:
    """Give each held-out person the trial policy, with the others' usual false alarm rates.

    Also returns the usual rates of all the held-out people together, as entries of a state.
    """
    rates_by_person = {person: _false_alarm_rates(trial_policy, person) for person in held_out}
    policies = {}
    for person in held_out:
        other_rates = [rates for other, rates in rates_by_person.items() if other is not person]
        if not other_rates:  # With only one person held out, the training people have to serve.
            other_rates = [_false_alarm_rates(trial_policy, other) for other in training]
        policies[person] = Risk(trial_policy.state | _usual_rates(other_rates))
    return policies, _usual_rates(list(rates_by_person.values()))


def _false_alarm_rates(policy: Risk, person: Recording) -> FalseAlarmRates:
    trusted = SensorCheck.of(person).trusted
    return {
        side.name: false_per_day(policy.scored_readings(trusted, side))
        for side in ALARM_SETTINGS.sides
    }


def _usual_rates(people: list[FalseAlarmRates]) -> State:
    """Return the state entries that set a policy's thresholds: the budget and the mean rates."""
    state = {"budget": np.array(ALARM_SETTINGS.false_alarms_per_day)}
    for side in ALARM_SETTINGS.sides:
        side_rates = [rates[side.name] for rates in people]
        state[f"{side.name}.usual_per_day"] = usual_false_per_day(side_rates)
    return state


def _scores(policies: dict[Recording, Risk]) -> dict[str, object]:
    """Score the alarms for each sensor step separately, and the bedtime chances for everyone."""
    alarm_scores = {}
    for step_min in sorted({person.step_min for person in policies}):
        group = {person: policies[person] for person in policies if person.step_min == step_min}
        alarm_scores[f"{step_min}-min sensors"] = _alarm_scores(group)
    nights = pd.concat(
        nights_table(policy, person, 0, ALARM_SETTINGS) for person, policy in policies.items()
    )
    return {"alarms": alarm_scores, "nights": nan_to_none(night_scores(nights))}


def _alarm_scores(policies: dict[Recording, Risk]) -> dict[str, object]:
    """Score some people's alarms together, for each side, and compare them with the plain rule."""
    replays = [replay(person, 0, policy, ALARM_SETTINGS) for person, policy in policies.items()]
    scores: dict[str, object] = {}
    for side in ALARM_SETTINGS.sides:
        policy_tally = sum((result.tallies[side.name] for result in replays), NO_TALLY)
        baseline_tallies = sum_tallies(*(rule_tallies(person, side, 0) for person in policies))
        scores[side.name] = nan_to_none(scores_with_rule(policy_tally, baseline_tallies))
    return scores

"""Replaying one person's test period through the alarm engine, and tallying the events caught."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.events import Tally, event_starts_within, find_events
from glucast.alarms.nights import NightModel, nights_table
from glucast.alarms.plain_rule import rule_tallies
from glucast.alarms.policy import HORIZON_MIN, Policy
from glucast.alarms.prediction import AlarmContext
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings, Side
from glucast.arrays import Ints
from glucast.recording import DAY_MIN, Recording
from glucast.times import Offset, slot_time_column, time_column

THRESHOLD_SHIFTS = np.arange(-12, 13) / 4
"""How far a policy's threshold is moved for each point of its trade-off curve.

A shift of 1 is 10 mg/dL for a policy that forecasts glucose, and 1 in the log odds for `risk`.
"""
RISK_POLICY = "risk"
ALARM_FIELDS = ["kind", "level", "message", "action"]
"""The fields of an `Alarm` that are columns of alarms.parquet."""


@dataclass(frozen=True, repr=False)
class Replay:
    """One person's alarms under one policy, and how they scored."""

    alarms: list[Alarm]
    tallies: dict[str, Tally]
    """By side: the tally at the policy's real threshold."""
    curves: dict[str, list[Tally]]
    """By side: a tally for each of `THRESHOLD_SHIFTS`."""
    chances: pd.DataFrame
    """Each chance of an event that the policy stated, if it states any, and what happened."""


@dataclass(frozen=True, repr=False)
class AlarmResults:
    """One person's alarms under every policy, and their chance of a low at each bedtime."""

    replays: dict[str, Replay]
    """By policy."""
    rule_curves: dict[str, list[Tally]]
    """By side: the tallies of the plain rule, which the policies are compared with."""
    alarms: pd.DataFrame
    nights: pd.DataFrame

    @classmethod
    def of(
        cls,
        recording: Recording,
        start: int,
        policies: Mapping[str, Policy],
        night_model: NightModel,
        settings: AlarmSettings,
        offsets: Collection[Offset],
    ) -> Self:
        """Replay and score a recording from slot `start` on.

        `offsets` are the UTC offsets of the whole cohort, which decide how times are written.
        """
        replays = {
            name: replay(recording, start, policy, settings) for name, policy in policies.items()
        }
        rule_curves = {side.name: rule_tallies(recording, side, start) for side in settings.sides}
        nights = nights_table(night_model, recording, start, settings)
        bedtimes = slot_time_column(recording, offsets)[nights["slot"]]
        nights = nights.assign(model=RISK_POLICY, subject=recording.subject, time=bedtimes)
        return cls(replays, rule_curves, _alarm_table(recording.subject, replays, offsets), nights)


def _alarm_table(
    subject: str, replays: dict[str, Replay], offsets: Collection[Offset]
) -> pd.DataFrame:
    rows, times = [], []
    for policy, policy_replay in replays.items():
        for alarm in policy_replay.alarms:
            rows.append([policy, *(getattr(alarm, field) for field in ALARM_FIELDS)])
            times.append(alarm.time)
    # The type is stated so that a person with no alarms has the same columns as everyone else.
    table = pd.DataFrame(rows, columns=["model", *ALARM_FIELDS]).astype("str")
    return table.assign(subject=subject, time=time_column(times, offsets))


def replay(recording: Recording, start: int, policy: Policy, settings: AlarmSettings) -> Replay:
    """Replay a recording under one policy, and score the alarms from slot `start` on."""
    # The engine starts a day earlier, so that it is in the state that it would be in when live.
    warm_up_start = max(0, start - recording.slots(DAY_MIN))
    alarms = AlarmEngine(policy, settings).feed(recording, warm_up_start)
    alarms = [alarm for alarm in alarms if alarm.slot >= start]
    trusted = SensorCheck.of(recording).trusted
    origins = warm_up_start + np.flatnonzero(trusted.measured[warm_up_start:])

    tallies, curves, chance_tables = {}, {}, []
    for side in settings.sides:
        events = find_events(recording, side)
        tallies[side.name] = Tally.of(recording, events, warning_slots(alarms, side), start)

        context = AlarmContext.of(trusted, origins, side)
        assessment = policy.assess(trusted, origins, side)
        curves[side.name] = [
            Tally.of(recording, events, context.alarm_slots(assessment.danger + shift), start)
            for shift in THRESHOLD_SHIFTS
        ]
        if assessment.probability is not None:
            happened = event_starts_within(events, origins, recording.slots(HORIZON_MIN))
            chances = pd.DataFrame(
                {
                    "event": side.name,
                    "happened_pct": np.where(happened, 100.0, 0.0),
                    "chance_pct": 100 * assessment.probability,
                }
            )
            chance_tables.append(chances[(origins >= start) & ~context.past_limit])
    chances = pd.concat(chance_tables) if chance_tables else pd.DataFrame()
    return Replay(alarms, tallies, curves, chances)


def warning_slots(alarms: list[Alarm], side: Side) -> Ints:
    """Return the slots of the alarms that predict an event on this side."""
    slots = [alarm.slot for alarm in alarms if alarm.kind == f"predicted_{side.name}"]
    return np.array(slots, np.int64)

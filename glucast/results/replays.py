"""Replaying one person's period through the alarm engine, and scoring it by event."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.events import Tally, find_events, soon_after
from glucast.alarms.nights import NightModel, nights_table
from glucast.alarms.plain_rule import rule_tallies
from glucast.alarms.policy import HORIZON_MIN, Policy
from glucast.alarms.prediction import AlarmContext
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings, Side
from glucast.recording import DAY_MIN, Recording
from glucast.times import Offset, as_written, written_times

SHIFTS = np.arange(-12, 13) / 4
"""How far the curve moves each policy's threshold, in units of danger: 10 mg/dL, or log odds."""
RISK = "risk"
WORDS = ["kind", "level", "message", "action"]


@dataclass(frozen=True, repr=False)
class Replay:
    """One person under one policy. The dictionaries are by side."""

    alarms: list[Alarm]
    tallies: dict[str, Tally]
    curves: dict[str, list[Tally]]
    chances: pd.DataFrame


@dataclass(frozen=True, repr=False)
class AlarmResults:
    """One person's period."""

    replays: dict[str, Replay]
    """By policy."""
    rule: dict[str, list[Tally]]
    """By side."""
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
        """Its tables are for a cohort whose times have these offsets."""
        replays = {name: replay(recording, start, own, settings) for name, own in policies.items()}
        rule = {side.name: rule_tallies(recording, side, start) for side in settings.sides}
        rows = [
            (name, alarm.slot, *(getattr(alarm, word) for word in WORDS))
            for name, own in replays.items()
            for alarm in own.alarms
        ]
        alarms = pd.DataFrame(rows, columns=["model", "slot", *WORDS])
        alarms = alarms.astype(dict.fromkeys(["model", *WORDS], "str") | {"slot": int})
        nights = nights_table(night_model, recording, start, settings).assign(model=RISK)
        raised = [alarm.time for replay in replays.values() for alarm in replay.alarms]
        alarms = alarms.assign(subject=recording.subject, time=as_written(raised, offsets))
        bedtimes = written_times(recording, offsets)[nights["slot"]]
        nights = nights.assign(subject=recording.subject, time=bedtimes)
        return cls(replays, rule, alarms, nights)


def replay(recording: Recording, start: int, policy: Policy, settings: AlarmSettings) -> Replay:
    """Score from slot `start`. The engine starts a day earlier, so that it is mid-stride."""
    lead_in = max(0, start - recording.slots(DAY_MIN))
    alarms = [a for a in AlarmEngine(policy, settings).feed(recording, lead_in) if a.slot >= start]
    trusted = SensorCheck.of(recording).trusted
    origins = lead_in + np.flatnonzero(trusted.measured[lead_in:])
    tallies, curves, chances = {}, {}, []
    for side in settings.sides:
        tally = partial(Tally.of, recording, find_events(recording, side), start=start)
        slots = [alarm.slot for alarm in alarms if alarm.kind == f"predicted_{side.name}"]
        tallies[side.name] = tally(np.array(slots, np.int64))
        situation, assessment = (
            AlarmContext.of(trusted, origins, side),
            policy.assess(trusted, origins, side),
        )
        curves[side.name] = [tally(situation.alarm_slots(assessment.danger + by)) for by in SHIFTS]
        if assessment.probability is not None:
            table = _outcomes(recording, situation, side).assign(
                chance_pct=100 * assessment.probability
            )
            chances.append(table[(origins >= start) & ~situation.past_limit])
    return Replay(alarms, tallies, curves, pd.concat(chances) if chances else pd.DataFrame())


def _outcomes(recording: Recording, situation: AlarmContext, side: Side) -> pd.DataFrame:
    soon = soon_after(find_events(recording, side), situation.origins, recording.slots(HORIZON_MIN))
    return pd.DataFrame({"event": side.name, "happened_pct": 100.0 * soon})

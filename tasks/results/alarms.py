"""Replaying a period through the alarm engine, scoring it by event, and writing the tables."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Self

import numpy as np
import pandas as pd

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.events import Tally, event_scores, find_events, soon_after
from glucast.alarms.nights import NightModel, night_scores, nights_table
from glucast.alarms.plain_rule import beside_rule, rule_curve, rule_tallies
from glucast.alarms.policy import HORIZON_MIN, Policy
from glucast.alarms.prediction import Situation
from glucast.alarms.sensor import SensorCheck
from glucast.alarms.settings import AlarmSettings, Side
from glucast.files import replacing
from glucast.recording import DAY_MIN, Recording
from glucast.tasks.results.metrics import as_json
from glucast.tasks.workspace import ResultFiles
from glucast.tasks.workspace.store import write_record, write_table
from glucast.times import written_times

SHIFTS = np.arange(-12, 13) / 4
"""How far the curve moves each policy's threshold, in units of danger: 10 mg/dL, or log odds."""
CHANCES_PCT = [0, 2, 10, 25, 50, 75, 100]
COLUMNS = ["subject", "model", "time", "kind", "level", "message", "action"]
NIGHTS = ["subject", "model", "time", "probability"]
RISK, SIDES = "risk", ("low", "high")


@dataclass(frozen=True, repr=False)
class Replay:
    """One person under one policy. The dictionaries are by side."""

    alarms: list[Alarm]
    tallies: dict[str, Tally]
    curves: dict[str, list[Tally]]
    chances: pd.DataFrame


@dataclass(frozen=True, repr=False)
class Judged:
    """One person's period."""

    replays: dict[str, Replay]
    """By policy."""
    rule: dict[str, list[Tally]]
    """By side."""
    nights: pd.DataFrame

    @classmethod
    def of(
        cls,
        recording: Recording,
        start: int,
        policies: Mapping[str, Policy],
        night_model: NightModel,
        settings: AlarmSettings,
    ) -> Self:
        return cls(
            {name: replay(recording, start, own, settings) for name, own in policies.items()},
            {side.name: rule_tallies(recording, side, start) for side in settings.sides},
            nights_table(night_model, recording, start, settings),
        )


def write_alarms(files: ResultFiles, recordings: list[Recording], people: list[Judged]) -> None:
    times, rows, nights, by_policy = written_times(recordings), [], [], defaultdict(list)
    for recording, slot_times, own in zip(recordings, times, people, strict=True):
        for name, replay in own.replays.items():
            by_policy[name].append(own)
            rows += [
                (recording.subject, name, slot_times[a.slot], a.kind, a.level, a.message, a.action)
                for a in replay.alarms
            ]
        for night in own.nights.itertuples():
            nights.append((recording.subject, RISK, slot_times[night.slot], night.probability))
    scores: dict[str, dict[str, object]] = defaultdict(dict)
    curves = []
    for (name, group), side in product(by_policy.items(), SIDES):
        replays, rule = [own.replays[name] for own in group], [own.rule[side] for own in group]
        figures = beside_rule([own.tallies[side] for own in replays], rule)
        scores[name][side] = as_json(figures) | {"people": len(group)}
        curves += [
            {"model": name, "event": side, "shift": shift}
            | event_scores([own.curves[side][number] for own in replays])
            for number, shift in enumerate(SHIFTS)
        ]
    for path, table in (
        (files.alarms, pd.DataFrame(rows, columns=COLUMNS).astype({"time": times[0].dtype})),
        (files.nights, pd.DataFrame(nights, columns=NIGHTS).astype({"time": times[0].dtype})),
        (files.alarm_curves, pd.DataFrame(curves)),
    ):
        with replacing(path) as draft:
            write_table(draft, table)
    chances = [own.replays[RISK].chances for own in by_policy[RISK]]
    every_night = pd.concat(own.nights for own in people)
    write_record(
        files.alarm_scores,
        scores=scores,
        reliability=_reliability(pd.concat(chances)) if chances else [],
        rule={
            side: list(map(as_json, rule_curve([p.rule[side] for p in people]))) for side in SIDES
        },
        nights=as_json(night_scores(every_night)),
        night_reliability=_night_reliability(every_night.dropna(subset="happened")),
    )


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
            Situation.of(trusted, origins, side),
            policy.assess(trusted, origins, side),
        )
        curves[side.name] = [tally(situation.alarm_slots(assessment.danger + by)) for by in SHIFTS]
        if assessment.probability is not None:
            table = _outcomes(recording, situation, side).assign(
                chance_pct=100 * assessment.probability
            )
            chances.append(table[(origins >= start) & ~situation.past_limit])
    return Replay(alarms, tallies, curves, pd.concat(chances) if chances else pd.DataFrame())


def _outcomes(recording: Recording, situation: Situation, side: Side) -> pd.DataFrame:
    soon = soon_after(find_events(recording, side), situation.origins, recording.slots(HORIZON_MIN))
    return pd.DataFrame({"event": side.name, "happened_pct": 100.0 * soon})


def _reliability(table: pd.DataFrame) -> list[dict[str, object]]:
    """For each band of `risk`'s probability: its mean, and how often the event followed."""
    bands = table.groupby(["event", np.digitize(table["chance_pct"], CHANCES_PCT[1:-1])])
    return bands.mean().assign(readings=bands.size()).reset_index("event").to_dict("records")


def _night_reliability(nights: pd.DataFrame) -> list[dict[str, object]]:
    shares = {"chance_pct": 100 * nights["probability"], "happened_pct": 100 * nights["happened"]}
    return _reliability(pd.DataFrame(shares).assign(event="night"))

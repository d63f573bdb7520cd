"""Replaying a period through the alarm engine, scoring it by event, and writing the tables."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.events import Tally, event_scores, find_events, soon_after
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
"""How far the curve moves each policy's threshold, in units of danger: 10 mg/dL."""
CHANCES_PCT = [0, 2, 10, 25, 50, 75, 100]
COLUMNS = ["subject", "model", "time", "kind", "level", "message", "action"]


@dataclass(frozen=True, repr=False)
class Replay:
    """One person under one policy. The dictionaries are by side."""

    alarms: list[Alarm]
    tallies: dict[str, Tally]
    curves: dict[str, list[Tally]]
    chances: pd.DataFrame


def write_alarms(
    files: ResultFiles,
    recordings: list[Recording],
    by_person: list[dict[str, Replay]],
    settings: AlarmSettings,
) -> None:
    """Each person's replays are by policy."""
    times, rows, by_policy = written_times(recordings), [], defaultdict(list)
    for recording, slot_times, replays in zip(recordings, times, by_person, strict=True):
        for name, replay in replays.items():
            by_policy[name].append(replay)
            rows += [
                (recording.subject, name, slot_times[a.slot], a.kind, a.level, a.message, a.action)
                for a in replay.alarms
            ]
    scores = {
        name: {
            side.name: as_json(event_scores([replay.tallies[side.name] for replay in replays]))
            | {"people": len(replays)}
            for side in settings.sides
        }
        for name, replays in by_policy.items()
    }
    curves = [
        {"model": name, "event": side.name, "shift": shift}
        | event_scores([replay.curves[side.name][number] for replay in replays])
        for name, replays in by_policy.items()
        for side in settings.sides
        for number, shift in enumerate(SHIFTS)
    ]
    for path, table in (
        (files.alarms, pd.DataFrame(rows, columns=COLUMNS).astype({"time": times[0].dtype})),
        (files.alarm_curves, pd.DataFrame(curves)),
    ):
        with replacing(path) as draft:
            write_table(draft, table)
    write_record(files.alarm_scores, scores=scores, reliability=_reliability(by_policy["risk"]))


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


def _reliability(replays: list[Replay]) -> list[dict[str, object]]:
    """For each band of `risk`'s probability: its mean, and how often the event followed."""
    if not replays:
        return []
    table = pd.concat(replay.chances for replay in replays)
    bands = table.groupby(["event", np.digitize(table["chance_pct"], CHANCES_PCT[1:-1])])
    return bands.mean().assign(readings=bands.size()).reset_index("event").to_dict("records")

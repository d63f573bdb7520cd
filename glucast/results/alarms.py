"""The alarm tables, and their scores pooled over people."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from glucast.alarms.events import NO_TALLY, Tally, event_scores
from glucast.alarms.nights import night_scores
from glucast.alarms.plain_rule import MARGINS_MGDL, added, beside_rule, rule_curve
from glucast.results.metrics import as_json
from glucast.results.replays import RISK, SHIFTS, WORDS, AlarmResults, Replay
from glucast.workspace import ResultFiles
from glucast.workspace.store import write_record, writing_table

CHANCES_PCT = [0, 2, 10, 25, 50, 75, 100]
KEYS = ["subject", "model", "time"]
SIDES = ("low", "high")
NO_RULE = (NO_TALLY,) * len(MARGINS_MGDL)


@dataclass(repr=False)
class Total:
    """One policy on one side, over the people so far, and the plain rule over the same people."""

    people: int = 0
    tally: Tally = NO_TALLY
    curve: Sequence[Tally] = (NO_TALLY,) * len(SHIFTS)
    rule: Sequence[Tally] = NO_RULE

    def add(self, replay: Replay, rule: list[Tally], side: str) -> None:
        self.people += 1
        self.tally += replay.tallies[side]
        self.curve, self.rule = added(self.curve, replay.curves[side]), added(self.rule, rule)


def write_alarms(files: ResultFiles, people: Iterable[AlarmResults]) -> None:
    totals: dict[tuple[str, str], Total] = defaultdict(Total)
    rule: dict[str, Sequence[Tally]] = dict.fromkeys(SIDES, NO_RULE)
    bands, outcomes = pd.DataFrame(), []
    with writing_table(files.alarms) as alarms, writing_table(files.nights) as nights:
        for own in people:
            alarms.add(own.alarms[[*KEYS, *WORDS]])
            nights.add(own.nights[[*KEYS, "probability"]])
            outcomes.append(own.nights[["probability", "glucose_mgdl", "happened"]])
            rule = {side: added(rule[side], own.rule[side]) for side in SIDES}
            for (name, replay), side in product(own.replays.items(), SIDES):
                totals[name, side].add(replay, own.rule[side], side)
            if RISK in own.replays:
                sums = _band_sums(own.replays[RISK].chances)
                bands = sums.add(bands, fill_value=0) if len(bands) else sums

    scores: dict[str, dict[str, object]] = defaultdict(dict)
    curves = []
    for (name, side), total in totals.items():
        scores[name][side] = as_json(beside_rule(total.tally, total.rule)) | {
            "people": total.people
        }
        curves += [
            {"model": name, "event": side, "shift": shift} | event_scores(tally)
            for shift, tally in zip(SHIFTS, total.curve, strict=True)
        ]
    with writing_table(files.alarm_curves) as table:
        table.add(pd.DataFrame(curves))
    every_night = pd.concat(outcomes)
    write_record(
        files.alarm_scores,
        scores=scores,
        reliability=_reliability(bands) if len(bands) else [],
        rule={side: list(map(as_json, rule_curve(rule[side]))) for side in SIDES},
        nights=as_json(night_scores(every_night)),
        night_reliability=_night_reliability(every_night.dropna(subset="happened")),
    )


def _band_sums(table: pd.DataFrame) -> pd.DataFrame:
    bands = np.digitize(table["chance_pct"], CHANCES_PCT[1:-1])
    return table.assign(readings=1, band=bands).groupby(["event", "band"]).sum()


def _reliability(sums: pd.DataFrame) -> list[dict[str, object]]:
    """For each band of `risk`'s probability: its mean, and how often the event followed."""
    means = sums.div(sums["readings"], axis=0).assign(readings=sums["readings"].astype(int))
    return means.reset_index("event").to_dict("records")


def _night_reliability(nights: pd.DataFrame) -> list[dict[str, object]]:
    shares = {"chance_pct": 100 * nights["probability"], "happened_pct": 100 * nights["happened"]}
    return _reliability(_band_sums(pd.DataFrame(shares).assign(event="night")))

"""Writing the alarm tables, and the alarms' scores pooled over people."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glucast.alarms.events import NO_TALLY, Tally, event_scores
from glucast.alarms.nights import night_scores
from glucast.alarms.plain_rule import MARGINS_MGDL, rule_curve, scores_with_rule, sum_tallies
from glucast.results.metrics import nan_to_none
from glucast.results.replays import (
    ALARM_FIELDS,
    RISK_POLICY,
    THRESHOLD_SHIFTS,
    AlarmResults,
    Replay,
)
from glucast.workspace import ResultFiles
from glucast.workspace.versioned_files import open_table_writer, write_versioned_json

CHANCE_BAND_EDGES_PCT = [2, 10, 25, 50, 75]
KEY_COLUMNS = ["subject", "model", "time"]
SIDES = ("low", "high")
EMPTY_POLICY_CURVE = (NO_TALLY,) * len(THRESHOLD_SHIFTS)
EMPTY_RULE_CURVE = (NO_TALLY,) * len(MARGINS_MGDL)


@dataclass(repr=False)
class PolicyTotals:
    """One policy's tallies on one side, summed over the people for whom it ran."""

    person_count: int = 0
    tally: Tally = NO_TALLY
    curve: Sequence[Tally] = EMPTY_POLICY_CURVE
    rule_curve: Sequence[Tally] = EMPTY_RULE_CURVE
    """The plain rule's tallies, over the same people."""

    def add(self, replay: Replay, rule_curve: list[Tally], side: str) -> None:
        """Add one person's tallies."""
        self.person_count += 1
        self.tally += replay.tallies[side]
        self.curve = sum_tallies(self.curve, replay.curves[side])
        self.rule_curve = sum_tallies(self.rule_curve, rule_curve)


class CohortTotals:
    """What the pooled scores need, summed one person at a time to keep memory small."""

    def __init__(self) -> None:
        self.by_policy_and_side: dict[tuple[str, str], PolicyTotals] = defaultdict(PolicyTotals)
        self.rule_curves: dict[str, Sequence[Tally]] = dict.fromkeys(SIDES, EMPTY_RULE_CURVE)
        self.risk_band_sums = pd.DataFrame()
        self.night_tables: list[pd.DataFrame] = []

    def add(self, person: AlarmResults) -> None:
        """Add one person's results."""
        for side in SIDES:
            self.rule_curves[side] = sum_tallies(self.rule_curves[side], person.rule_curves[side])
        for policy, replay in person.replays.items():
            for side in SIDES:
                self.by_policy_and_side[policy, side].add(replay, person.rule_curves[side], side)
        if RISK_POLICY in person.replays:
            sums = _sum_by_chance_band(person.replays[RISK_POLICY].chances)
            if len(self.risk_band_sums):
                sums = sums.add(self.risk_band_sums, fill_value=0)
            self.risk_band_sums = sums
        self.night_tables.append(person.nights[["probability", "glucose_mgdl", "happened"]])


def write_alarms(files: ResultFiles, people: Iterable[AlarmResults]) -> None:
    """Write alarms.parquet, nights.parquet, alarm_curves.parquet and alarms.json."""
    totals = CohortTotals()
    with open_table_writer(files.alarms) as alarms, open_table_writer(files.nights) as nights:
        for person in people:
            alarms.add(person.alarms[[*KEY_COLUMNS, *ALARM_FIELDS]])
            nights.add(person.nights[[*KEY_COLUMNS, "probability"]])
            totals.add(person)
    _write_curves(files, totals)
    _write_scores(files, totals)


def _write_curves(files: ResultFiles, totals: CohortTotals) -> None:
    rows = []
    for (policy, side), policy_totals in totals.by_policy_and_side.items():
        for shift, tally in zip(THRESHOLD_SHIFTS, policy_totals.curve, strict=True):
            rows.append({"model": policy, "event": side, "shift": shift} | event_scores(tally))
    with open_table_writer(files.alarm_curves) as table:
        table.add(pd.DataFrame(rows))


def _write_scores(files: ResultFiles, totals: CohortTotals) -> None:
    scores: dict[str, dict[str, object]] = defaultdict(dict)
    for (policy, side), policy_totals in totals.by_policy_and_side.items():
        side_scores = nan_to_none(scores_with_rule(policy_totals.tally, policy_totals.rule_curve))
        scores[policy][side] = side_scores | {"people": policy_totals.person_count}
    rule_scores = {
        side: [nan_to_none(point) for point in rule_curve(tallies)]
        for side, tallies in totals.rule_curves.items()
    }
    nights = pd.concat(totals.night_tables)
    write_versioned_json(
        files.alarm_scores,
        scores=scores,
        reliability=_reliability(totals.risk_band_sums) if len(totals.risk_band_sums) else [],
        rule=rule_scores,
        nights=nan_to_none(night_scores(nights)),
        night_reliability=_night_reliability(nights.dropna(subset="happened")),
    )


def _sum_by_chance_band(chances: pd.DataFrame) -> pd.DataFrame:
    """Count the rows, and sum their columns, for each kind of event and band of stated chance."""
    bands = np.digitize(chances["chance_pct"], CHANCE_BAND_EDGES_PCT)
    return chances.assign(readings=1, band=bands).groupby(["event", "band"]).sum()


def _reliability(band_sums: pd.DataFrame) -> list[dict[str, object]]:
    """Return, for each band, the mean stated chance and how often the event followed."""
    counts = band_sums["readings"]
    means = band_sums.div(counts, axis=0).assign(readings=counts.astype(int))
    return means.reset_index("event").to_dict("records")


def _night_reliability(nights: pd.DataFrame) -> list[dict[str, object]]:
    chances = pd.DataFrame(
        {"chance_pct": 100 * nights["probability"], "happened_pct": 100 * nights["happened"]}
    )
    return _reliability(_sum_by_chance_band(chances.assign(event="night")))

"""The alarm experiment of Wu, Yang and Shi (Table 2): staged dangers, under closed-loop control.

The paper does not describe its situations. Ours follow three ordinary days, and each day has one:
a meal's bolus is tripled, a meal's bolus is missed, or the sensor's and the pump's links drop.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glucast.alarms.engine import Alarm, AlarmEngine
from glucast.alarms.events import NO_TALLY, Tally, event_scores, find_events
from glucast.alarms.policy import Policy, Trend
from glucast.alarms.settings import AlarmSettings
from glucast.arrays import Bools, last_true
from glucast.gaps import fill_gaps
from glucast.models.families.kalman import Kalman
from glucast.models.policies.kalman import KalmanPolicy
from glucast.recording import DAY_MIN, Recording
from glucast.simulator.population import Patient
from glucast.simulator.scenarios import FIXED_MEALS_G_BY_HOUR, fixed_meals
from glucast.simulator.therapy import run_scenario
from glucast.tasks.papers.findings import Table

STAGED = " staged"
HISTORY_DAYS, STAGED_DAYS, STEP_MIN = 3, 12, 5
OVERDOSE, DROPPED_MIN = 3, 60
PUBLISHED_FILTER = Kalman(variant="improved", dynamics="published", noise_update="textbook")
PUBLISHED = {
    "low": (91.55, 18.0),
    "high": (82.45, 22.05),
    "hardware": (100, 100),
    "all": (91.33, 13.33),
}
PUBLISHED_ACTIONS = (
    "The paper's artificial pancreas acts on its alarms. At high risk it leaves closed-loop "
    "control and stops the pump, at medium risk it asks the user to check the devices, and at low "
    "risk it constrains the faulty data. Our experiment counts the alarms, and acts on none."
)

Tallies = dict[tuple[str, str], Tally]
"""By subsystem and policy."""


def staged_person(patient: Patient, random: np.random.Generator) -> Recording:
    scenario = fixed_meals(HISTORY_DAYS + STAGED_DAYS, random)
    meals, sensor_lost = list(scenario.meals), scenario.is_sensor_lost.copy()
    pump_lost = np.zeros(len(sensor_lost), bool)
    for day in range(HISTORY_DAYS, HISTORY_DAYS + STAGED_DAYS):
        main = day * len(FIXED_MEALS_G_BY_HOUR) + random.choice([0, 1, 3])
        if day % 3 == 0:
            meals[main] = replace(
                meals[main], counted_g=OVERDOSE * meals[main].counted_g, is_logged=False
            )
        elif day % 3 == 1:
            meals[main] = replace(meals[main], bolus_minute=None)
        else:
            for lost in (sensor_lost, pump_lost):
                start = day * DAY_MIN + STEP_MIN * random.integers(
                    (DAY_MIN - DROPPED_MIN) // STEP_MIN
                )
                lost[start : start + DROPPED_MIN] = True
    scenario = replace(scenario, meals=meals, is_sensor_lost=sensor_lost)
    life = run_scenario(
        replace(patient, name=patient.name + STAGED), scenario, random, closed_loop=True
    )
    life = replace(life, basal_u_per_h=np.where(pump_lost, np.nan, life.basal_u_per_h))
    recording = life.to_recording(STEP_MIN)
    # The pump is polled in every slot, and gives its rate whenever it answers.
    heard = last_true(np.isfinite(recording.basal_u_per_h))
    silence_min = STEP_MIN * (np.arange(len(recording)) - heard)
    return replace(recording, pump_silence_min=np.where(heard >= 0, silence_min, np.nan))


def study(recording: Recording) -> Tallies:
    """The filter is fitted on the first fifth of the record, and the rest is scored."""
    settings, start = AlarmSettings(), len(recording) * HISTORY_DAYS // (HISTORY_DAYS + STAGED_DAYS)
    history = [fill_gaps(recording, start).head(start)]
    policies: dict[str, Policy] = {
        "published": KalmanPolicy(PUBLISHED_FILTER.unfitted().fit(history)),
        "ours": KalmanPolicy(Kalman().fit(history)),
        "trend": Trend(),
    }
    tallies = {}
    for name, policy in policies.items():
        alarms = AlarmEngine(policy, settings).feed(recording, start)
        for side in settings.sides:
            slots = np.array(
                [a.slot for a in alarms if a.kind == f"predicted_{side.name}"], np.int64
            )
            tallies[side.name, name] = Tally.of(
                recording, find_events(recording, side), slots, start
            )
    if recording.subject.endswith(STAGED):
        outages = {
            "signal_lost": ~recording.measured,
            "pump_lost": np.isnan(recording.basal_u_per_h),
        }
        tallies["hardware", "ours"] = _hardware(outages, alarms)
    return tallies


def _hardware(outages: dict[str, Bools], alarms: list[Alarm]) -> Tally:
    """An outage is caught by an alarm while it lasts. Any other hardware alarm is false."""
    raised = [alarm for alarm in alarms if alarm.kind in (*outages, "sensor_fault")]
    true = [alarm for alarm in raised if alarm.kind in outages and outages[alarm.kind][alarm.slot]]
    numbers = {
        kind: np.cumsum(np.diff(lost.astype(int), prepend=0) > 0) for kind, lost in outages.items()
    }
    caught = {(alarm.kind, numbers[alarm.kind][alarm.slot]) for alarm in true}
    return Tally(
        sum(int(own[-1]) for own in numbers.values()),
        Counter({0: len(caught)}),
        len(raised) - len(true),
        0,
    )


def tables(people: Sequence[Tallies]) -> dict[str, Table]:
    rows: dict[str, dict[str, float]] = {}
    for subsystem, policy in people[0]:
        scores = event_scores(sum((person[subsystem, policy] for person in people), NO_TALLY))
        row = rows.setdefault(subsystem, {"events": scores["events"]})
        row |= {f"{policy} S": scores["caught_pct"], f"{policy} FAR": scores["far_pct"]}
    figures = pd.DataFrame(rows).T
    figures.loc["all"] = figures.mean(skipna=False)
    figures.at["all", "events"] = figures["events"].iloc[:-1].sum()
    figures[["paper S", "paper FAR"]] = [PUBLISHED[name] for name in figures.index]

    def of(*sources: str) -> pd.DataFrame:
        return figures[["events", *(f"{who} {m}" for m in ("S", "FAR") for who in sources)]]

    return {
        "table2_published": Table(
            "Table 2: events caught (S) and false alarms (FAR), both in % of the events",
            of("paper", "published").loc[["low", "high"]],
            "'published' is our run of the paper's policy, with the paper's own filter. "
            + PUBLISHED_ACTIONS,
        ),
        "table2": Table(
            "Table 2 again, with the filter's poles identified for each person",
            of("paper", "ours", "trend"),
            "'trend' extends the last 15 min's slope. The hardware row is true by construction: "
            "each staged outage is longer than the alarm waits. 'all' has the rows' means.",
        ),
    }

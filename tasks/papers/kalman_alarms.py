"""The alarm experiment of Wu, Yang and Shi (their Table 2): staged dangers, on a closed loop.

The paper does not describe its dangers. Ours follow three ordinary days. Each later day has one of
these, in turn: a meal's bolus is tripled, a meal's bolus is missed, or the links to the sensor and
to the pump each drop for an hour.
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
from glucast.arrays import Bools, Floats, last_true
from glucast.gaps import fill_gaps
from glucast.models.families.kalman import Kalman
from glucast.models.policies.kalman import KalmanPolicy
from glucast.recording import DAY_MIN, Recording
from glucast.results.replays import warning_slots
from glucast.simulator.population import Patient
from glucast.simulator.scenarios import FIXED_MEALS_G_BY_HOUR, fixed_meals
from glucast.simulator.therapy import run_scenario
from glucast.tasks.papers.findings import Table

STAGED_SUFFIX = " staged"
HISTORY_DAYS = 3
STAGED_DAYS = 12
STEP_MIN = 5
MAIN_MEALS = [0, 1, 3]  # Breakfast, lunch and dinner, among a day's fixed meals.
OVERDOSE_FACTOR = 3
OUTAGE_MIN = 60
PUBLISHED_FILTER = Kalman(variant="improved", dynamics="published", noise_update="textbook")
# The paper's sensitivity (S) and false alarm rate (FAR), both in % of the events.
PUBLISHED_TABLE_2 = {
    "low": (91.55, 18.0),
    "high": (82.45, 22.05),
    "hardware": (100, 100),
    "all": (91.33, 13.33),
}
NOTE_ON_ACTIONS = (
    "The paper's artificial pancreas acts on its alarms. At high risk it leaves closed-loop "
    "control and stops the pump, at medium risk it asks the user to check the devices, and at low "
    "risk it constrains the faulty data. Our experiment counts the alarms, and acts on none."
)

Tallies = dict[tuple[str, str], Tally]
"""One person's tallies, by the kind of event ("low", "high" or "hardware") and by policy."""


def simulate_staged_dangers(patient: Patient, random: np.random.Generator) -> Recording:
    """Simulate the ordinary days, and then the days with a danger each."""
    scenario = fixed_meals(HISTORY_DAYS + STAGED_DAYS, random)
    meals = list(scenario.meals)
    is_sensor_lost, is_pump_lost = np.zeros((2, scenario.duration_min), bool)
    for day in range(HISTORY_DAYS, HISTORY_DAYS + STAGED_DAYS):
        index = day * len(FIXED_MEALS_G_BY_HOUR) + random.choice(MAIN_MEALS)
        meal = meals[index]
        if day % 3 == 0:
            meals[index] = replace(
                meal, counted_g=OVERDOSE_FACTOR * meal.counted_g, is_logged=False
            )
        elif day % 3 == 1:
            meals[index] = replace(meal, bolus_minute=None)
        else:
            is_sensor_lost[_draw_outage(day, random)] = True
            is_pump_lost[_draw_outage(day, random)] = True

    patient = replace(patient, name=patient.name + STAGED_SUFFIX)
    scenario = replace(scenario, meals=meals, is_sensor_lost=is_sensor_lost)
    log = run_scenario(patient, scenario, random, closed_loop=True)
    log = replace(log, basal_u_per_h=np.where(is_pump_lost, np.nan, log.basal_u_per_h))
    recording = log.to_recording(STEP_MIN)
    return replace(recording, pump_silence_min=_pump_silence_min(recording))


def _draw_outage(day: int, random: np.random.Generator) -> slice:
    """Draw the minutes of an outage that starts on a slot and ends within this day."""
    start = day * DAY_MIN + STEP_MIN * random.integers((DAY_MIN - OUTAGE_MIN) // STEP_MIN)
    return slice(start, start + OUTAGE_MIN)


def _pump_silence_min(recording: Recording) -> Floats:
    """Return how long the pump has been silent, if it is polled for its rate in every slot."""
    last_answer_slots = last_true(np.isfinite(recording.basal_u_per_h))
    silence_min = STEP_MIN * (np.arange(len(recording)) - last_answer_slots)
    return np.where(last_answer_slots >= 0, silence_min, np.nan)


def tally_alarms(recording: Recording) -> Tallies:
    """Fit the filters on the first fifth of a record, and score their alarms on the rest."""
    settings = AlarmSettings()
    start = len(recording) * HISTORY_DAYS // (HISTORY_DAYS + STAGED_DAYS)
    history = fill_gaps(recording, start).head(start)
    policies: dict[str, Policy] = {
        "published": KalmanPolicy(PUBLISHED_FILTER.unfitted().fit([history])),
        "ours": KalmanPolicy(Kalman().fit([history])),
        "trend": Trend(),
    }
    tallies = {}
    for name, policy in policies.items():
        alarms = AlarmEngine(policy, settings).feed(recording, start)
        for side in settings.sides:
            slots = warning_slots(alarms, side)
            tallies[side.name, name] = Tally.of(
                recording, find_events(recording, side), slots, start
            )
    if recording.subject.endswith(STAGED_SUFFIX):
        # Hardware alarms are the same under every policy, so reuse the last policy's `alarms`.
        tallies["hardware", "ours"] = _tally_hardware_alarms(recording, alarms)
    return tallies


def _tally_hardware_alarms(recording: Recording, alarms: list[Alarm]) -> Tally:
    """Count an outage as caught if its alarm sounds during it. Other hardware alarms are false."""
    outage_masks: dict[str, Bools] = {
        "signal_lost": ~recording.measured,
        "pump_lost": np.isnan(recording.basal_u_per_h),
    }
    outage_count = caught_count = 0
    false_count = sum(alarm.kind == "sensor_fault" for alarm in alarms)
    for kind, is_out in outage_masks.items():
        outage_numbers = np.cumsum(np.diff(is_out.astype(int), prepend=0) > 0)
        slots = [alarm.slot for alarm in alarms if alarm.kind == kind]
        true_slots = [slot for slot in slots if is_out[slot]]
        outage_count += int(outage_numbers[-1])
        caught_count += len({outage_numbers[slot] for slot in true_slots})
        false_count += len(slots) - len(true_slots)
    leads_min = Counter({0: caught_count})  # Nothing warns of an outage before it starts.
    return Tally(outage_count, leads_min, false_alarms=false_count, days=0)


def alarm_tables(people: Sequence[Tallies]) -> dict[str, Table]:
    """Make Table 2 from everyone's tallies: once for the paper's filter, and once for ours."""
    rows: dict[str, dict[str, float]] = {}
    for event, policy in people[0]:
        scores = event_scores(sum((tallies[event, policy] for tallies in people), NO_TALLY))
        row = rows.setdefault(event, {"events": scores["events"]})
        row[f"{policy} S"] = scores["caught_pct"]
        row[f"{policy} FAR"] = scores["far_pct"]
    table = pd.DataFrame(rows).T
    event_count = table["events"].sum()
    table.loc["all"] = table.mean(skipna=False)
    table.at["all", "events"] = event_count
    table[["paper S", "paper FAR"]] = [PUBLISHED_TABLE_2[event] for event in table.index]

    published_columns = ["events", "paper S", "published S", "paper FAR", "published FAR"]
    our_columns = ["events", "paper S", "ours S", "trend S", "paper FAR", "ours FAR", "trend FAR"]
    return {
        "table2_published": Table(
            "Table 2: events caught (S) and false alarms (FAR), both in % of the events",
            table.loc[["low", "high"], published_columns],
            "'published' is our run of the paper's policy, with the paper's own filter. "
            + NOTE_ON_ACTIONS,
        ),
        "table2": Table(
            "Table 2 again, with the filter's poles identified for each person",
            table[our_columns],
            "'trend' extends the last 15 min's slope. The hardware row is true by construction: "
            "each staged outage is longer than the alarm waits. 'all' has the rows' means.",
        ),
    }

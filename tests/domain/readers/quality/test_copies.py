"""One person's readings are found in another's record."""

from dataclasses import replace

import pandas as pd
import pytest

from glucast.on_demand import OnDemand
from glucast.readers.log import as_log
from glucast.readers.quality.copies import shared_traces, trace_hashes
from synthetic import person


@pytest.fixture(scope="module")
def cohort():
    """The logs of 40 people, whose sensors often stand at a limit of 180 mg/dL."""
    logs = [as_log(person(f"p{number}", days=4, seed=number), "plain") for number in range(40)]
    return [replace(log, readings_mgdl=log.readings_mgdl.round().clip(upper=180)) for log in logs]


@pytest.mark.parametrize(
    ("select", "has_second_sensor"),
    [
        pytest.param(lambda readings: readings, False, id="whole"),
        pytest.param(lambda readings: readings.iloc[300:550], False, id="a day"),
        pytest.param(lambda readings: readings.iloc[::3], False, id="every third"),
        pytest.param(lambda readings: readings.sample(frac=0.5, random_state=0), False, id="half"),
        pytest.param(lambda readings: readings, True, id="between another sensor's"),
    ],
)
def test_a_copy_is_found_and_nobody_elses_log_is_opened(cohort, select, has_second_sensor):
    readings = copied_readings = select(cohort[0].readings_mgdl)
    if has_second_sensor:
        readings = pd.concat([copied_readings, cohort[1].readings_mgdl.shift(2, "min")])
    logs = [*cohort, replace(cohort[0], subject="copy", readings_mgdl=readings)]
    opened_positions = []

    def open_log(position):
        opened_positions.append(position)
        return logs[position]

    hashes = [trace_hashes(log) for log in logs]
    traces = shared_traces(OnDemand(open_log, range(len(logs))), hashes)
    assert {(trace.subject, trace.other_subject, trace.readings) for trace in traces} == {
        ("p0", "copy", len(copied_readings)),
        ("copy", "p0", len(copied_readings)),
    }
    assert len(opened_positions) < len(logs)  # Comparing every pair would take 1,640.

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glucast.on_demand import OnDemand
from glucast.readers.log import as_log
from glucast.readers.quality.copies import shared_traces, trace_hashes
from synthetic import person


def log_of(number):
    log = as_log(person(f"p{number}", days=4, seed=number), "plain")
    return replace(log, readings_mgdl=log.readings_mgdl.round().clip(upper=180))


LOGS = list(map(log_of, range(40)))
ORIGINAL = LOGS[0].readings_mgdl
LATER = LOGS[1].readings_mgdl.shift(2, "min")


@pytest.mark.parametrize(
    ("copied", "beside"),
    [
        (ORIGINAL, None),
        (ORIGINAL.iloc[300:550], None),
        (ORIGINAL.iloc[::3], None),
        (ORIGINAL.sample(frac=0.5, random_state=0), None),
        (ORIGINAL, LATER),
    ],
    ids=["whole", "a day", "every third", "half lost", "between another sensor's"],
)
def test_a_copy_is_found_and_nobody_elses_log_is_opened(copied, beside):
    copy = replace(LOGS[0], subject="copy", readings_mgdl=pd.concat([copied, beside]))
    logs, opened = [*LOGS, copy], []
    lazy = OnDemand(lambda number: opened.append(number) or logs[number], np.arange(len(logs)))
    found = shared_traces(lazy, list(map(trace_hashes, logs)))
    assert {(own.own, own.other, own.readings) for own in found} == {
        ("p0", "copy", len(copied)),
        ("copy", "p0", len(copied)),
    }
    assert len(opened) < len(logs)  # Every pair would take 1,640.

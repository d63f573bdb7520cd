"""A log's events go into the right slots, and whatever has no slot is counted."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucast.errors import InputError, TooLittleDataError
from glucast.readers.assembly.grid import sensor_step_min, to_grid
from glucast.readers.log import Log

MIDNIGHT = pd.Timestamp("2024-03-01")


def events(by_minute):
    times = MIDNIGHT + pd.to_timedelta(list(by_minute), unit="min")
    return pd.Series(list(by_minute.values()), times, dtype=float)


def grid(readings=None, **others):
    """Put values, each given by its minutes since midnight, on a grid."""
    readings = readings or dict.fromkeys(range(0, 121, 5), 100)
    series = {name: events(values) for name, values in others.items()}
    return to_grid(Log("p", Path("p.csv"), "plain", events(readings), **series))


def test_everything_moves_to_the_next_slot_never_to_an_earlier_one():
    recording, _ = grid({1: 100, 6: 110, 11: 120, 17: 130, 22: 140}, bolus_u={10: 1, 10.5: 2})
    assert recording.minute_of_day.tolist() == [5, 10, 15, 20, 25]
    assert recording.glucose_mgdl.tolist() == [100, 110, 120, 130, 140]
    np.testing.assert_array_equal(recording.bolus_u, [np.nan, 1, 2, np.nan, np.nan])


def test_readings_that_are_even_already_keep_their_times():
    recording, _ = grid({2: 100, 7: 110, 17: 120, 22: 130})
    assert recording.minute_of_day.tolist() == [2, 7, 12, 17, 22]


def test_later_readings_choose_neither_the_step_nor_the_slots_times():
    early = range(1, 3000, 15)
    recording, _ = grid(dict.fromkeys([*early, *range(3003, 6000, 5)], 100))
    assert (recording.step_min, recording.minute_of_day[0]) == (15, 1)


def test_jitter_around_a_slots_border_loses_no_reading_and_moves_none_earlier():
    minutes = 5 * np.arange(1, 150) + np.random.default_rng(0).integers(-2, 3, 149) / 60
    minutes[-1] += 1
    recording, warnings = grid(dict(zip(minutes, 20 + minutes, strict=True)))
    assert (recording.measured.sum(), warnings) == (149, [])
    assert np.nanmax(recording.glucose_mgdl - 20 - recording.minute_of_day) <= 0


def test_basal_is_unknown_then_the_slots_mean_and_zero_is_a_suspension():
    recording, _ = grid(basal_u_per_h={5: 1.0, 12: 0.0, 20: 2.0})
    np.testing.assert_array_equal(recording.basal_u_per_h[:7], [np.nan, np.nan, 1, 0.4, 0, 2, 2])


@given(st.dictionaries(st.integers(1, 120), st.floats(0, 20), min_size=1))
def test_the_grid_conserves_insulin_and_carbohydrate(amounts):
    rates = {0: 1.0} | amounts
    recording, _ = grid(bolus_u=amounts, carbs_g=amounts, basal_u_per_h=rates)
    assert np.nansum(recording.bolus_u) == pytest.approx(sum(amounts.values()))
    assert np.nansum(recording.carbs_g) == pytest.approx(sum(amounts.values()))
    by_minute = pd.Series(rates).reindex(range(120)).ffill()
    assert np.nansum(recording.basal_u_per_h) / 12 == pytest.approx(by_minute.sum() / 60, abs=1e-4)


@pytest.mark.parametrize(
    ("minutes", "step_min"),
    [
        (np.arange(0, 900, 3), 3),
        (np.arange(0, 900, 5) + np.random.default_rng(0).uniform(-0.1, 0.1, 180), 5),
        (np.append(np.arange(0, 900, 5), np.arange(1, 900, 5)), 5),
        (np.append(np.arange(0, 900, 15), np.random.default_rng(0).integers(0, 900, 40)), 15),
        (np.arange(0, 900, 10), 15),
    ],
)
def test_the_step_is_the_sensors_despite_jitter_scans_or_a_second_stream(minutes, step_min):
    assert sensor_step_min(np.unique((60 * minutes).astype(int))) == step_min


def test_meter_readings_are_not_a_sensor():
    with pytest.raises(TooLittleDataError, match="too sparse"):
        sensor_step_min(np.arange(50) * 4 * 3600)


def test_whatever_is_left_out_is_counted():
    readings = dict.fromkeys(range(0, 121, 5), 100) | {50: 1.8, 61: 105, 100_000_000: 100}
    recording, warnings = grid(readings, carbs_g={-500: 30, 90_000_000: 30, 30: 20})
    assert (len(recording), np.nansum(recording.carbs_g)) == (25, 20)
    assert warnings == [
        "impossible glucose values, left out: 1",
        "readings with an impossible date, over a year from the rest, left out: 1",
        "readings that share a slot with a later one: 1",
        "carbs_g entries outside the sensor's record, left out: 2",
    ]


def test_a_record_that_spans_a_century_is_refused_rather_than_gridded():
    minutes = [*range(0, 100, 5), *range(60_000_000, 60_000_100, 5)]
    with pytest.raises(InputError, match=r"p\.csv: the readings run from 2024-03-01 to 2138"):
        grid(dict.fromkeys(minutes, 100))

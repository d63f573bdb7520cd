"""The ends of oref's curves, which its determine-basal cuts off."""

import numpy as np
import pytest

from glucast.readers.formats.nightscout.app_forecasts import (
    UploadedForecasts,
    forecasts_only,
    read_app_forecasts,
)
from nightscout_site import iso

READING_S = 1_710_316_800


def read_curve(name, values):
    """Upload one curve, and return the values that are read, by minutes ahead."""
    uploaded_s = READING_S + 40
    status = {"openaps": {"suggested": {"timestamp": iso(uploaded_s), "predBGs": {name: values}}}}
    upload = UploadedForecasts(uploaded_s, forecasts_only(status))
    (forecast,) = read_app_forecasts([upload], np.array([READING_S]))
    return dict(zip(forecast.ahead_min, forecast.glucose_mgdl, strict=True))


@pytest.mark.parametrize("name", ["IOB", "COB", "UAM"])
def test_a_level_tail_is_put_back(name):
    curve = read_curve(name, list(range(100, 113)))
    assert (curve[55], curve[60], curve[120]) == (111, 112, 112)


@pytest.mark.parametrize("count", [7, 13, 20])
def test_the_zero_temp_curve_ends_where_it_was_cut(count):
    assert max(read_curve("ZT", list(range(100, 100 + count)))) == 5 * (count - 1)


def test_a_curve_of_under_an_hour_had_no_level_tail():
    assert read_curve("IOB", [100, 98]) == {0: 100, 5: 98}

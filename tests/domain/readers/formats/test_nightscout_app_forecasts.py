"""The ends of oref's curves, as its determine-basal cuts them."""

import pytest

from glucast.readers.formats.nightscout import app_forecasts
from glucast.readers.formats.nightscout.site import iso

READING_S = 1_710_316_800


def curve(name, values):
    result = {"timestamp": iso(READING_S + 40), "predBGs": {name: values}}
    (forecast,) = app_forecasts.read([{"openaps": {"suggested": result}}], [READING_S])
    return dict(zip(forecast.ahead_min, forecast.glucose_mgdl, strict=True))


@pytest.mark.parametrize("name", ["IOB", "COB", "UAM"])
def test_a_level_tail_is_put_back(name):
    found = curve(name, list(range(100, 113)))
    assert (found[55], found[60], found[120]) == (111, 112, 112)


@pytest.mark.parametrize("count", [7, 13, 20])
def test_the_zero_temp_curve_ends_where_it_was_cut(count):
    assert max(curve("ZT", list(range(100, 100 + count)))) == 5 * (count - 1)


def test_a_curve_of_under_an_hour_had_no_level_tail():
    assert curve("IOB", [100, 98]) == {0: 100, 5: 98}

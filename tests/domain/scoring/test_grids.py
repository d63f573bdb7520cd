"""The error grids, against the error-grids library and worked points."""

import error_grids
import numpy as np
import pytest

from glucast.scoring import clarke_zones, parkes_zones
from glucast.scoring.grids import dts_zones


def draw_points(highest_actual):
    random = np.random.default_rng(0)
    return random.uniform(20, highest_actual, 3000), random.uniform(20, 400, 3000)


def letters(detailed_zones):
    """Turn the library's numbers, which tell upper zones from lower ones, into letters."""
    return ["ABBCCDDEE"[zone] for zone in detailed_zones]


def test_clarke_zones_match_error_grids():
    actual, predicted = draw_points(400)
    expected = letters(error_grids.clarke_error_zone_detailed(actual, predicted))
    assert clarke_zones(actual, predicted).tolist() == expected


def test_parkes_zones_match_error_grids_where_that_is_right():
    # For higher readings the library disagrees, so the next test has worked points there.
    actual, predicted = draw_points(280)
    expected = letters(error_grids.parkes_error_zone_detailed(actual, predicted, 1))
    assert parkes_zones(actual, predicted).tolist() == expected


@pytest.mark.parametrize(
    ("zones", "actual", "predicted", "zone"),
    [
        (clarke_zones, 100, 120, "A"),
        (clarke_zones, 70, 180, "E"),
        (clarke_zones, 240, 180, "D"),
        (parkes_zones, 500, 390, "B"),
        (parkes_zones, 500, 140, "C"),
        (parkes_zones, 500, 100, "D"),
        (parkes_zones, 140, 170, "A"),
        (parkes_zones, 590, 600, "A"),
    ],
)
def test_points_on_borders_and_in_far_corners_are_in_their_zones(zones, actual, predicted, zone):
    assert zones(np.array([actual]), np.array([predicted])).tolist() == [zone]


def test_the_dts_zones_agree_with_its_risk_function_away_from_their_borders():
    actual, predicted = np.mgrid[30:400:3, 30:400:3].reshape(2, -1).astype(float)
    ratio = np.log(np.maximum(predicted, 50) / np.maximum(actual, 50))
    risk = np.abs(np.where(ratio > 0, 2.75, 2.25) * ratio)
    is_clear_of_borders = np.abs(risk % 1 - 0.5) > 0.03
    expected = np.array(list("ABCDE"))[np.digitize(risk, [0.5, 1.5, 2.5, 3.5])]
    assert (dts_zones(actual, predicted) == expected)[is_clear_of_borders].all()
    assert dts_zones(np.array([100, 100]), np.array([120, 80])).tolist() == ["A", "A"]

from dataclasses import astuple

import numpy as np
import pytest

from glucast.readers.quality.clinical import Clinical
from glucast.recording import MGDL_PER_MMOL

READINGS = [
    50,
    54,
    69,
    70,
    90,
    100,
    110,
    120,
    130,
    140,
    141,
    150,
    160,
    170,
    180,
    181,
    184,
    200,
    250,
    251,
]


def test_the_figures_are_those_worked_out_by_the_consensus_rules():
    figures = astuple(Clinical.of(np.array(READINGS), days=14, coverage_pct=70))
    assert figures == pytest.approx((5, 10, 60, 20, 5, 35, 6.66, 41.96, 63, True))


def test_the_risk_index_is_capped_and_a_short_record_is_marked():
    figures = Clinical.of(np.array([50, 50, 100, 100, 100]), days=13, coverage_pct=100)
    assert (figures.gri, figures.enough_data) == (100, False)


def test_limits_in_mmol_hold_as_they_are_written():
    figures = Clinical.of(MGDL_PER_MMOL * np.array([3.0, 3.9, 7.8, 10.0, 13.9]), 14, 100)
    assert astuple(figures)[:6] == (0, 20, 60, 20, 0, 40)

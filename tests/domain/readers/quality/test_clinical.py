"""The clinical metrics follow the consensus rules."""

from dataclasses import astuple

import numpy as np
import pytest

from glucast.readers.quality.clinical import ClinicalMetrics
from glucast.recording import MGDL_PER_MMOL

VERY_LOW, LOW, HIGH, VERY_HIGH = [50], [54, 69], [181, 184, 200, 250], [251]
IN_RANGE = [70, 90, 100, 110, 120, 130, 140, 141, 150, 160, 170, 180]
READINGS = VERY_LOW + LOW + IN_RANGE + HIGH + VERY_HIGH


def test_the_metrics_are_those_worked_out_by_the_consensus_rules():
    metrics = astuple(ClinicalMetrics.of(np.array(READINGS), days=14, coverage_pct=70))
    assert metrics == pytest.approx((5, 10, 60, 20, 5, 35, 6.66, 41.96, 63, True))


def test_the_risk_index_is_capped_and_a_short_record_is_marked():
    metrics = ClinicalMetrics.of(np.array([50, 50, 100, 100, 100]), days=13, coverage_pct=100)
    assert (metrics.gri, metrics.enough_data) == (100, False)


def test_limits_in_mmol_hold_as_they_are_written():
    metrics = ClinicalMetrics.of(MGDL_PER_MMOL * np.array([3.0, 3.9, 7.8, 10.0, 13.9]), 14, 100)
    assert astuple(metrics)[:6] == (0, 20, 60, 20, 0, 40)

"""Opening a `risk` policy in the form that release 20921c5 saved."""

import lightgbm
import numpy as np
import pytest

from glucast.alarms.settings import AlarmSettings
from glucast.errors import InputError
from glucast.models.interface.storage import write_model
from glucast.models.policies.risk import Risk
from synthetic import glucose_only

RECORDING = glucose_only([100, 90, 80])


@pytest.fixture
def policy_file(tmp_path):
    """A file whose trees always forecast a fall of 10 mg/dL, and whose chance rises linearly."""
    dataset = lightgbm.Dataset(np.arange(50.0)[:, None], np.full(50, 10), feature_name=["level"])
    booster = lightgbm.train({"verbosity": -1, "num_threads": 1}, dataset, num_boost_round=1)
    state = {
        "low.limit_mgdl": np.array(70.0),
        "low.trees": np.frombuffer(booster.model_to_string().encode(), np.uint8),
        "low.probabilities": np.linspace(0, 1, 66),
        "low.threshold_mgdl": np.array(-10.0),
    }
    write_model(tmp_path / "risk.npz", "risk", {}, state)
    return tmp_path / "risk.npz"


def test_its_trees_and_its_table_give_the_danger_and_the_chance(policy_file):
    low, _ = AlarmSettings().sides
    assessment = Risk.load(policy_file).assess(RECORDING, np.arange(3), low)
    assert assessment.danger == pytest.approx([-1, 0, 1])
    assert assessment.probability == pytest.approx(np.array([70, 80, 90]) / 130)


def test_it_refuses_another_limit(policy_file):
    low, _ = AlarmSettings(low=80).sides
    with pytest.raises(InputError, match="fitted for a low limit of 70 mg/dL, not 80"):
        Risk.load(policy_file).assess(RECORDING, np.arange(3), low)


def test_it_cannot_serve_as_pretrained_weights(policy_file):
    with pytest.raises(InputError, match="has no network"):
        Risk.pretrained(policy_file)

"""How pre-training scores the risk policy on held-out people."""

import numpy as np
import pytest

from glucast.models.policies.risk import Risk
from glucast.tasks.stages.pretraining.risk import held_out_policies
from synthetic import glucose_only, person

ANN = person("ann", days=3, seed=0)
BOB = person("bob", days=3, seed=1)
TRAINING_PEOPLE = [person("cy", days=3, seed=2)]
FLAT_ANN = glucose_only(np.full(len(ANN), 120.0), "ann")


def usual_rates(policy):
    return [policy.state[f"{side}.usual_per_day"].tolist() for side in ("low", "high")]


@pytest.mark.parametrize("others", [[BOB], []])
def test_nobody_is_scored_with_thresholds_that_were_set_on_them(others):
    """Changing Ann's readings changes the others' usual rates, but not hers."""
    policies, _ = held_out_policies(Risk.pretrained(), [ANN, *others], TRAINING_PEOPLE)
    flat_policies, _ = held_out_policies(Risk.pretrained(), [FLAT_ANN, *others], TRAINING_PEOPLE)
    assert usual_rates(policies[ANN]) == usual_rates(flat_policies[FLAT_ANN])
    for other in others:
        assert usual_rates(policies[other]) != usual_rates(flat_policies[other])

import numpy as np
import pytest

from glucast.models.policies.risk import Risk
from glucast.tasks.stages.pretraining.risk import held_out_policies
from synthetic import glucose_only, person

TRIAL = Risk.pretrained()
ANN, BOB, CY = (person(name, days=3, seed=seed) for seed, name in enumerate(["ann", "bob", "cy"]))
FLAT_ANN = glucose_only(np.full(len(ANN), 120.0), "ann")


def usual_rates(policy):
    return [policy.state[f"{side}.usual_per_day"].tolist() for side in ("low", "high")]


@pytest.mark.parametrize("others", [[BOB], []])
def test_nobody_is_scored_with_thresholds_that_were_set_on_them(others):
    as_read, flat = (held_out_policies(TRIAL, [ann, *others], [CY])[0] for ann in (ANN, FLAT_ANN))
    assert usual_rates(as_read[ANN]) == usual_rates(flat[FLAT_ANN])
    for other in others:
        assert usual_rates(as_read[other]) != usual_rates(flat[other])

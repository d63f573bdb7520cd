"""`nar` and `ffnn`, and their training by Levenberg-Marquardt."""

import numpy as np
import pytest
import torch

from glucast.models import family
from glucast.models.numerics.levenberg_marquardt import LevenbergMarquardtNetwork, normal_equations
from synthetic import glucose_only, person


def test_the_normal_equations_match_autograd():
    random = np.random.default_rng(0)
    inputs = torch.tensor(random.normal(size=(30, 4)))
    targets = torch.tensor(random.normal(size=(30, 2)))
    weights = torch.tensor(random.normal(size=20))

    def layers(weights):
        return weights[:12].view(3, 4).T, weights[12:].view(2, 4).T

    def errors(weights):
        hidden, output = layers(weights)
        return (torch.tanh(inputs @ hidden) @ output[:-1] + output[-1] - targets).flatten()

    jacobian = torch.autograd.functional.jacobian(errors, weights)
    hidden, output = layers(weights)
    network = LevenbergMarquardtNetwork(hidden.numpy(), output.numpy(), weight_decay=0)
    forward_pass = network.forward_pass(weights, inputs.T, targets.T)
    curvature, gradient = normal_equations(output, inputs.T, forward_pass)
    torch.testing.assert_close(curvature, jacobian.T @ jacobian)
    torch.testing.assert_close(gradient, jacobian.T @ errors(weights))


@pytest.mark.parametrize("name", ["nar", "ffnn"])
def test_a_network_learns_a_map_that_no_linear_model_can(name):
    x = [0.3]  # The logistic map, which is chaotic.
    for _ in range(1200):
        x.append(3.9 * x[-1] * (1 - x[-1]))
    recording = glucose_only(80 + 150 * np.array(x), step_min=15)
    origins = np.arange(1000, 1190)

    def error(model):
        forecasts = model.fit([recording.head(1000)]).forecast(recording, origins, [30])
        return np.std(forecasts[:, 0] - recording.glucose_mgdl[origins + 2])

    network = family(name)(delay=1, hidden_neurons=10, weight_decay=0, epochs=200)
    assert error(network) < 0.2 * error(family("arx")())


def test_nar_runs_closed_loop_on_its_own_outputs():
    recording = person()
    model = family("nar")().fit([recording])
    first, second = model.forecast(recording, [900], [5, 10])[0]
    fed_back = glucose_only([*recording.glucose_mgdl[:901], first])
    assert model.forecast(fed_back, [901], [5])[0, 0] == pytest.approx(second)


def test_another_seed_gives_another_network():
    recording = person()

    def forecast(seed):
        return family("nar")().fit([recording], seed).forecast(recording, [900], [30])

    assert forecast(seed=0) != forecast(seed=1)


@pytest.mark.parametrize(
    "job_variables",
    [
        {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "study"},
        {"TORCHELASTIC_RUN_ID": "1", "WORLD_SIZE": "4"},
    ],
)
def test_a_batch_jobs_variables_do_not_change_training(monkeypatch, job_variables):
    def trained_weights():
        return family("nar")(epochs=2).fit([person(days=1)]).person_fit("p1").hidden_weights

    expected = trained_weights()
    for name, value in job_variables.items():
        monkeypatch.setenv(name, value)
    np.testing.assert_array_equal(trained_weights(), expected)

import numpy as np
import pytest
import torch

from glucast.models import family
from glucast.models.numerics.levenberg_marquardt import LevenbergMarquardtNetwork, normal_equations
from synthetic import glucose_only, person


def test_the_normal_equations_match_autograd():
    random = np.random.default_rng(0)
    inputs, targets, weights = (torch.tensor(random.normal(size=s)) for s in ((30, 4), (30, 2), 20))

    def layers(flat):
        return flat[:12].view(3, 4).T, flat[12:].view(2, 4).T

    def errors(flat):
        hidden, output = layers(flat)
        return (torch.tanh(inputs @ hidden) @ output[:-1] + output[-1] - targets).flatten()

    jacobian = torch.autograd.functional.jacobian(errors, weights)
    network = LevenbergMarquardtNetwork(*(layer.numpy() for layer in layers(weights)), 0)
    now = network.run(weights, inputs.T, targets.T)
    curvature, gradient = normal_equations(network.output, inputs.T, now)
    torch.testing.assert_close(curvature, jacobian.T @ jacobian)
    torch.testing.assert_close(gradient, jacobian.T @ errors(weights))


@pytest.mark.parametrize("name", ["nar", "ffnn"])
def test_a_network_learns_a_map_that_no_linear_model_can(name):
    x = [0.3]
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
    one, other = (
        family("nar")().fit([person()], seed).forecast(person(), [900], [30]) for seed in (0, 1)
    )
    assert one != other


@pytest.mark.parametrize(
    "job",
    [
        {"SLURM_NTASKS": "4", "SLURM_JOB_NAME": "study"},
        {"TORCHELASTIC_RUN_ID": "1", "WORLD_SIZE": "4"},
    ],
)
def test_a_batch_jobs_variables_do_not_change_training(monkeypatch, job):
    def trained():
        return family("nar")(epochs=2).fit([person(days=1)]).person_fit("p1").hidden_weights

    alone = trained()
    for name, value in job.items():
        monkeypatch.setenv(name, value)
    np.testing.assert_array_equal(trained(), alone)

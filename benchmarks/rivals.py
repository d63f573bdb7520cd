"""The other libraries' side of each comparison in `peers.py`.

This script runs in their environment, which has no glucast: `rivals.py FAMILY IN.npz OUT.npz`.
Each `prepare_*` function does its imports and set-up, and returns the work that is to be timed.
"""

import sys
import time
import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import TypeVar

import numpy as np
import pandas as pd

Arrays = dict[str, np.ndarray]
Work = Callable[[], Arrays]
Result = TypeVar("Result")

STEPS = 12
"""How many 5-minute steps each forecast reaches."""
TIME_BUDGET_S = 3
MAX_REPEATS = 5


def prepare_arx(inputs: Arrays) -> Work:
    """Fit and forecast with GluPredKit's ridge regression on an hour of lags."""
    from glupredkit.models.ridge import Model

    signals = ["CGM", "insulin", "carbs"]
    config = SimpleNamespace(
        get_num_features=lambda: signals,
        get_num_lagged_features=lambda: STEPS,
        get_what_if_features=list,
        get_prediction_horizon=lambda: 5 * STEPS,
    )

    def forecast_person(signal_values: np.ndarray, test_start: int) -> np.ndarray:
        model = Model(5 * STEPS)
        table = pd.DataFrame(signal_values, columns=signals)
        glucose = table["CGM"][:test_start]
        targets = pd.DataFrame({str(step): glucose.shift(-step) for step in range(1, STEPS + 1)})
        features = model.process_data(table.ffill().assign(id=1), config, real_time=False)
        training_rows = features.index.intersection(targets.dropna().index)
        model.fit(features.loc[training_rows], targets.loc[training_rows])
        return model.predict(features.loc[test_start:])

    def work() -> Arrays:
        # GluPredKit gets one person at a time, or it would fit one model to them all.
        return {
            str(index): forecast_person(inputs[str(index)], test_start)
            for index, test_start in enumerate(inputs["test_starts"])
        }

    return work


def prepare_kalman(inputs: Arrays) -> Work:
    """Filter and forecast with filterpy, on glucast's fitted dynamics."""
    from filterpy.kalman import KalmanFilter

    transition, drive = inputs["transition"], inputs["drive"]
    first_state = np.array([[1.0], [0.0], [0.0]])

    def forecast_path(state: np.ndarray, origin: int) -> list[float]:
        path = []
        for step in range(1, STEPS + 1):
            state = transition @ state
            if step <= inputs["delay"]:  # Later inputs are not yet known at the origin.
                state[0] += drive[origin + step]
            path.append(state[0, 0])
        return path

    def work() -> Arrays:
        kalman_filter = KalmanFilter(dim_x=3, dim_z=1, dim_u=1)
        kalman_filter.F = transition
        kalman_filter.B = first_state
        kalman_filter.H = first_state.T
        kalman_filter.Q = first_state @ first_state.T
        kalman_filter.R = inputs["sensor_variance"] * np.eye(1)
        kalman_filter.P *= 1e4
        paths = []
        for slot, reading in enumerate(inputs["readings"]):
            kalman_filter.predict(drive[slot])
            kalman_filter.update(None if np.isnan(reading) else reading)
            if slot >= inputs["test_start"]:
                paths.append(forecast_path(kalman_filter.x, slot))
        return {"paths": np.array(paths)}

    return work


def prepare_lv(inputs: Arrays) -> Work:
    """Forecast with scikit-learn's nearest neighbours and PCA, on glucast's library of windows."""
    from sklearn.decomposition import PCA
    from sklearn.neighbors import NearestNeighbors

    library = inputs["library"]
    past_length = inputs["pasts"].shape[1]
    past_columns, future_columns = slice(past_length), slice(past_length, None)

    def forecast_path(index: NearestNeighbors, past: np.ndarray) -> np.ndarray:
        neighbours = library[index.kneighbors(past[None], return_distance=False)[0]]
        pca = PCA(float(inputs["kept_variance"])).fit(neighbours)
        covariance = np.cov(neighbours[:, past_columns].T) + np.diag(inputs["ridge"])
        whitened_past = np.linalg.solve(covariance, past - pca.mean_[past_columns])
        scores = pca.explained_variance_ * (pca.components_[:, past_columns] @ whitened_past)
        return pca.mean_[future_columns] + scores @ pca.components_[:, future_columns]

    def work() -> Arrays:
        index = NearestNeighbors(n_neighbors=int(inputs["neighbours"]))
        index.fit(library[:, past_columns])
        return {"paths": np.array([forecast_path(index, past) for past in inputs["pasts"]])}

    return work


def prepare_hbj(inputs: Arrays) -> Work:
    """Fit a Box-Jenkins model with SIPPY, and give its polynomials glucast's names."""
    from sippy_unipi import system_identification

    def work() -> Arrays:
        orders = inputs["orders"].tolist()
        fit = system_identification(inputs["glucose"], inputs["insulin"], "BJ", BJ_orders=orders)
        return {
            "b": np.ravel(fit.NUMERATOR),
            "a": np.ravel(fit.DENOMINATOR),
            "c": np.ravel(fit.NUMERATOR_H),
            "d": np.ravel(fit.DENOMINATOR_H),
        }

    return work


def prepare_nar(inputs: Arrays) -> Work:
    """Train scikit-learn's network with its quicker solver, until it has our training error."""
    from sklearn.neural_network import MLPRegressor

    features, targets = inputs["features"], inputs["targets"]

    def fit(solver: str, iterations: int) -> MLPRegressor:
        network = MLPRegressor(
            hidden_layer_sizes=[int(inputs["hidden_neurons"])],
            activation="tanh",
            solver=solver,
            max_iter=iterations,
            tol=0,
            random_state=0,
        )
        return network.fit(features, targets)

    def time_to_target(solver: str) -> tuple[float, str, int]:
        """Return the seconds, solver and iterations of the first fit that is good enough."""
        for iterations in np.geomspace(2, 1000, 32).astype(int).tolist():
            start = time.perf_counter()
            network = fit(solver, iterations)
            seconds = time.perf_counter() - start
            rmse = np.sqrt(np.mean((network.predict(features) - targets) ** 2))
            if rmse <= inputs["target_rmse"] or seconds > TIME_BUDGET_S:
                break
        return seconds, solver, iterations

    _, solver, iterations = min(time_to_target("lbfgs"), time_to_target("adam"))
    return lambda: {"predictions": fit(solver, iterations).predict(features)}


PREPARE_BY_FAMILY = {
    "arx": prepare_arx,
    "kalman": prepare_kalman,
    "lv": prepare_lv,
    "hbj": prepare_hbj,
    "nar": prepare_nar,
}


def best_time(work: Callable[[], Result]) -> tuple[float, Result]:
    """Run some work a few times, or once if it is slow. Return its least seconds and its result.

    Both sides of every comparison are timed by this function.
    """
    times_s: list[float] = []
    while sum(times_s) < TIME_BUDGET_S and len(times_s) < MAX_REPEATS:
        start = time.perf_counter()
        result = work()
        times_s.append(time.perf_counter() - start)
    return min(times_s), result


def main() -> None:
    """Time one family's peer on the arrays in one file, and save its result in another."""
    warnings.simplefilter("ignore")
    family, input_path, output_path = sys.argv[1:]
    work = PREPARE_BY_FAMILY[family](dict(np.load(input_path)))
    seconds, arrays = best_time(work)
    np.savez(output_path, seconds=seconds, **arrays)


if __name__ == "__main__":
    main()

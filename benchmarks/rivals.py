"""The peers' side of each race. It runs in their environment: rivals.py RACE IN.npz OUT.npz

Each race does its imports, and gives the work to be timed.
"""

import sys
import time
import warnings
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import pandas as pd

Arrays = dict[str, np.ndarray]
Work = Callable[[], Arrays]

STEPS = 12
LONG_ENOUGH_S, REPEATS = 3, 5


def arx(given: Arrays) -> Work:
    """GluPredKit's ridge on an hour of lags. It gets one person at a time, or it would pool."""
    from glupredkit.models.ridge import Model

    signals = ["CGM", "insulin", "carbs"]
    config = SimpleNamespace(
        get_num_features=lambda: signals,
        get_num_lagged_features=lambda: STEPS,
        get_what_if_features=list,
        get_prediction_horizon=lambda: 5 * STEPS,
    )

    def person(number: int, test_start: int) -> np.ndarray:
        model, table = Model(5 * STEPS), pd.DataFrame(given[str(number)], columns=signals)
        known = table["CGM"][:test_start]
        targets = pd.DataFrame({str(k): known.shift(-k) for k in range(1, STEPS + 1)})
        inputs = model.process_data(table.ffill().assign(id=1), config, real_time=False)
        rows = inputs.index.intersection(targets.dropna().index)
        model.fit(inputs.loc[rows], targets.loc[rows])
        return model.predict(inputs.loc[test_start:])

    return lambda: {str(n): person(n, start) for n, start in enumerate(given["test_starts"])}


def kalman(given: Arrays) -> Work:
    from filterpy.kalman import KalmanFilter

    transition, drive, first = given["transition"], given["drive"], np.eye(3)[:, :1]

    def work() -> Arrays:
        tracker, paths = KalmanFilter(dim_x=3, dim_z=1, dim_u=1), []
        tracker.F, tracker.B, tracker.H = transition, first, first.T
        tracker.Q, tracker.R = first @ first.T, given["sensor_variance"] * np.eye(1)
        tracker.P *= 1e4
        for slot, reading in enumerate(given["readings"]):
            tracker.predict(drive[slot])
            tracker.update(None if np.isnan(reading) else reading)
            if slot >= given["test_start"]:
                state, path = tracker.x, []
                for step in range(1, STEPS + 1):
                    state = transition @ state
                    state[0] += drive[slot + step] if step <= given["delay"] else 0
                    path.append(state[0, 0])
                paths.append(path)
        return {"paths": np.array(paths)}

    return work


def lv(given: Arrays) -> Work:
    from sklearn.decomposition import PCA
    from sklearn.neighbors import NearestNeighbors

    library, split = given["library"], given["known"].shape[1]

    def complete(finder: NearestNeighbors, row: np.ndarray) -> np.ndarray:
        rows = library[finder.kneighbors(row[None], return_distance=False)[0]]
        pca = PCA(float(given["kept_variance"])).fit(rows)
        covariance = np.cov(rows[:, :split].T) + np.diag(given["ridge"])
        whitened = np.linalg.solve(covariance, row - pca.mean_[:split])
        scores = pca.explained_variance_ * (pca.components_[:, :split] @ whitened)
        return pca.mean_[split:] + scores @ pca.components_[:, split:]

    def work() -> Arrays:
        finder = NearestNeighbors(n_neighbors=int(given["neighbours"])).fit(library[:, :split])
        return {"rows": np.array([complete(finder, row) for row in given["known"]])}

    return work


def hbj(given: Arrays) -> Work:
    from sippy_unipi import system_identification

    def work() -> Arrays:
        orders = given["orders"].tolist()
        fit = system_identification(given["glucose"], given["insulin"], "BJ", BJ_orders=orders)
        polynomials = (fit.NUMERATOR, fit.DENOMINATOR, fit.NUMERATOR_H, fit.DENOMINATOR_H)
        return dict(zip("bacd", map(np.ravel, polynomials), strict=True))

    return work


def nar(given: Arrays) -> Work:
    """With the quickest of its solvers, stopped as soon as it has our training error."""
    from sklearn.neural_network import MLPRegressor

    inputs, targets = given["inputs"], given["targets"]

    def fitted(solver: str, iterations: int) -> MLPRegressor:
        options = {"solver": solver, "max_iter": iterations, "tol": 0, "random_state": 0}
        shape = {"hidden_layer_sizes": [int(given["hidden"])], "activation": "tanh"}
        return MLPRegressor(**shape, **options).fit(inputs, targets)

    def effort(solver: str) -> tuple[float, str, int]:
        for iterations in np.geomspace(2, 1000, 32).astype(int).tolist():
            start, network = time.perf_counter(), fitted(solver, iterations)
            seconds = time.perf_counter() - start
            if np.sqrt(np.mean((network.predict(inputs) - targets) ** 2)) <= given["error"]:
                break
            if seconds > LONG_ENOUGH_S:
                break
        return seconds, solver, iterations

    _, solver, iterations = min(map(effort, ["lbfgs", "adam"]))
    return lambda: {"fitted": fitted(solver, iterations).predict(inputs)}


def timed(work: Callable[[], object]) -> tuple[float, object]:
    """The least of a few times, or of one if it is long. Both sides are timed by this."""
    times: list[float] = []
    while sum(times) < LONG_ENOUGH_S and len(times) < REPEATS:
        start, result = time.perf_counter(), work()
        times.append(time.perf_counter() - start)
    return min(times), result


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    race, source, target = sys.argv[1:]
    seconds, arrays = timed(globals()[race](dict(np.load(source))))
    np.savez(target, seconds=seconds, **arrays)

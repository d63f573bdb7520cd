"""Comparing the speed and error of five families with those of other libraries, their peers.

Both sides get the same data and one thread, and neither is timed for imports or compilation. `arx`
runs on the whole cohort, and the others on its first person. The peers' side is in `rivals.py`.
"""

import subprocess
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rivals import STEPS, Arrays, best_time

from glucast.gaps import fill_gaps
from glucast.latent import RIDGE
from glucast.models import Forecaster, family
from glucast.models.families import kalman, lv
from glucast.physiology import extra_insulin_u, rapid_insulin_u
from glucast.readers import read_recordings
from glucast.recording import DAY_MIN, Recording
from glucast.windows import Split, SplitSettings, Windows, readings_ahead, recent_glucose

ROOT = Path(__file__).parent.parent
HORIZONS_MIN = list(range(5, 5 * STEPS + 1, 5))
HBJ_DAYS = 7
"""How much of a record `hbj` is fitted on. Its peer takes many minutes on a whole one."""


class Measurement(NamedTuple):
    """One side's time and error."""

    seconds: float
    rmse_mgdl: float


Comparison = tuple[Measurement, Measurement]
"""Ours, and then the peer's."""


class Person:
    """One person's recording, with its gaps filled, split into training and test days."""

    def __init__(self, recording: Recording) -> None:
        split = Split.of(recording, SplitSettings())
        self.recording = fill_gaps(recording, split.validation_start)
        self.test_start = split.test_start
        self.training = self.recording.head(split.test_start)
        self.origins = np.arange(split.test_start, len(recording))

    def forecast(self, model: Forecaster) -> np.ndarray:
        """Forecast every horizon from each slot of the test days."""
        return model.forecast(self.recording, self.origins, HORIZONS_MIN)

    def rmse_mgdl(self, paths_mgdl: np.ndarray) -> float:
        """Return the RMSE at 30 minutes of forecasts that are laid out as `forecast` gives them."""
        column = HORIZONS_MIN.index(30)
        actual_mgdl = readings_ahead(self.recording, self.origins, np.array([column + 1]))[:, 0]
        return float(np.sqrt(np.nanmean((paths_mgdl[:, column] - actual_mgdl) ** 2)))


def run_peer(family_name: str, **inputs: object) -> tuple[float, Arrays]:
    """Run a family's peer in the peers' environment, and return its seconds and its arrays."""
    with tempfile.TemporaryDirectory() as folder:
        input_path, output_path = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(input_path, **inputs)
        script = [ROOT / ".peers/bin/python", ROOT / "benchmarks/rivals.py"]
        command = [*script, family_name, input_path, output_path]
        subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL)
        outputs = dict(np.load(output_path))
    return float(outputs.pop("seconds")), outputs


def compare_arx(people: list[Person]) -> Comparison:
    """Compare fitting and forecasting everyone."""

    def fit_and_forecast() -> list[np.ndarray]:
        model = family("arx")().fit(person.training for person in people)
        return [person.forecast(model) for person in people]

    def mean_rmse_mgdl(paths_by_person: list[np.ndarray]) -> float:
        pairs = zip(people, paths_by_person, strict=True)
        return float(np.mean([person.rmse_mgdl(paths) for person, paths in pairs]))

    signals = {}
    for index, person in enumerate(people):
        recording = person.recording
        signals[str(index)] = np.column_stack(
            [recording.readings_mgdl, rapid_insulin_u(recording), np.nan_to_num(recording.carbs_g)]
        )
    our_seconds, our_paths = best_time(fit_and_forecast)
    test_starts = [person.test_start for person in people]
    peer_seconds, outputs = run_peer("arx", test_starts=test_starts, **signals)
    return (
        Measurement(our_seconds, mean_rmse_mgdl(our_paths)),
        Measurement(peer_seconds, mean_rmse_mgdl(list(outputs.values()))),
    )


def compare_kalman(person: Person) -> Comparison:
    """Compare filtering and forecasting with the plain filter, on the same fitted dynamics."""
    recording = person.recording
    model = family("kalman")(variant="plain").fit([person.training])
    fit = model.person_fit(recording.subject)
    transition, drive = kalman.dynamics(fit, recording)
    our_seconds, our_paths = best_time(lambda: person.forecast(model))
    peer_seconds, outputs = run_peer(
        "kalman",
        readings=recording.readings_mgdl - fit.set_point_mgdl,
        transition=transition,
        drive=drive,
        delay=len(drive) - len(recording),
        sensor_variance=fit.sensor_variance,
        test_start=person.test_start,
    )
    return (
        Measurement(our_seconds, person.rmse_mgdl(our_paths)),
        Measurement(peer_seconds, person.rmse_mgdl(outputs["paths"] + fit.set_point_mgdl)),
    )


def compare_lv(person: Person) -> Comparison:
    """Compare forecasting from the same library of windows."""
    model = family("lv")().fit([person.training])
    fit = model.person_fit(person.recording.subject)
    pasts, noise = lv.scaled_past(fit, person.recording, person.origins)
    our_seconds, our_paths = best_time(lambda: person.forecast(model))
    peer_seconds, outputs = run_peer(
        "lv", library=fit.library, pasts=pasts, ridge=RIDGE + noise**2, **model.model_dump()
    )
    return (
        Measurement(our_seconds, person.rmse_mgdl(our_paths)),
        Measurement(peer_seconds, person.rmse_mgdl(outputs["paths"] * fit.scale_mgdl)),
    )


def compare_hbj(person: Person) -> Comparison:
    """Compare fitting a linear model without meals, since that is all that the peer can fit.

    Our forecaster runs both sets of coefficients, to give their errors.
    """
    week = person.recording.head(person.recording.slots(HBJ_DAYS * DAY_MIN))
    model = family("hbj")(degree=1, carbs=False)
    our_seconds, _ = best_time(lambda: model.fit([week]))
    fit = model.person_fit(week.subject)

    level_mgdl = np.nanmean(week.glucose_mgdl)
    process_order, noise_order = model.process_order, model.noise_order
    peer_seconds, polynomials = run_peer(
        "hbj",
        glucose=recent_glucose(week, np.array([len(week) - 1]), len(week))[0] - level_mgdl,
        insulin=extra_insulin_u(week, fit.usual_basal_u_per_h),
        orders=[process_order + 1, noise_order, noise_order, process_order, 0],
    )
    polynomials["b"] = np.append(0, polynomials["b"])  # The peer's input acts a step later.
    peer_fit = replace(fit, level_mgdl=level_mgdl, **polynomials)
    peer_model = model.with_person_fit(week.subject, peer_fit)
    return (
        Measurement(our_seconds, person.rmse_mgdl(person.forecast(model))),
        Measurement(peer_seconds, person.rmse_mgdl(person.forecast(peer_model))),
    )


def compare_nar(person: Person) -> Comparison:
    """Compare training until both have the same error, one step ahead on the training days."""
    windows = Windows.of(person.training)
    model = family("nar")()
    model.fit([windows])  # The first fit imports what it needs.
    our_seconds, _ = best_time(lambda: model.fit([windows]))
    fit = model.person_fit(person.recording.subject)

    has_target = np.isfinite(windows.targets_mgdl[:, 0])
    origins, actual_mgdl = windows.origins[has_target], windows.targets_mgdl[has_target, 0]
    our_rmse_mgdl = _rmse(model.forecast(person.training, origins, [5])[:, 0], actual_mgdl)

    # The peer gets the same scaled inputs and targets as our network.
    past_mgdl = recent_glucose(person.training, origins, model.delay)
    targets = (actual_mgdl - past_mgdl[:, -1]) / fit.change_scale_mgdl
    peer_seconds, outputs = run_peer(
        "nar",
        features=model._scaled_inputs(fit, past_mgdl),
        targets=targets,
        target_rmse=our_rmse_mgdl / fit.change_scale_mgdl,
        hidden_neurons=model.hidden_neurons,
    )
    return (
        Measurement(our_seconds, our_rmse_mgdl),
        Measurement(peer_seconds, fit.change_scale_mgdl * _rmse(outputs["predictions"], targets)),
    )


def _rmse(predicted: np.ndarray, actual: np.ndarray) -> float:
    return float(np.sqrt(np.mean((predicted - actual) ** 2)))


def _print_row(family_name: str, peer_name: str, comparison: Comparison) -> None:
    ours, peer = comparison
    print(
        f"{family_name:8}{ours.seconds:8.4f} s{ours.rmse_mgdl:8.3f}  "
        f"{peer_name:<14}{peer.seconds:7.2f} s{peer.rmse_mgdl:8.3f}"
        f"{peer.seconds / ours.seconds:8.1f}",
        flush=True,
    )


def main(cohort: Path) -> None:
    """Print a row for each family: both sides' times and errors, and the ratio of the times."""
    with warnings.catch_warnings(action="ignore"):
        people = [Person(recording) for recording in read_recordings(cohort)]
    print(f"{'':8}{'ours':>10}{'RMSE':>8}  {'peer':<14}{'time':>9}{'RMSE':>8}{'ratio':>8}")
    _print_row("arx", "GluPredKit", compare_arx(people))
    _print_row("kalman", "filterpy", compare_kalman(people[0]))
    _print_row("lv", "scikit-learn", compare_lv(people[0]))
    _print_row("hbj", "sippy-unipi", compare_hbj(people[0]))
    _print_row("nar", "scikit-learn", compare_nar(people[0]))

"""Each family beside a peer: on the same data, on one thread, and with both errors.

Imports and compilation are timed for neither. Races on one person take the cohort's first.
"""

import subprocess
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from rivals import STEPS, Arrays, timed
from scipy.signal import lfilter

from glucast.gaps import fill_gaps
from glucast.latent import RIDGE
from glucast.models import family
from glucast.models.families import kalman, lv
from glucast.physiology import extra_insulin_u, rapid_insulin_u
from glucast.readers import read_recordings
from glucast.recording import DAY_MIN, Recording
from glucast.windows import Split, SplitSettings, Windows, readings_ahead, recent_glucose

ROOT = Path(__file__).parent.parent
HORIZONS_MIN = list(range(5, 5 * STEPS + 1, 5))
HBJ_DAYS = 7
"""The peer takes many minutes on a whole record."""

Result = tuple[float, float]
"""Seconds, and RMSE in mg/dL."""


class Case:
    def __init__(self, recording: Recording) -> None:
        split = Split.of(recording, SplitSettings())
        self.recording = fill_gaps(recording, split.validation_start)
        self.test_start = split.test_start
        self.training = self.recording.head(split.test_start)
        self.origins = np.arange(split.test_start, len(recording))

    def rmse_mgdl(self, paths: np.ndarray) -> float:
        """At 30 minutes."""
        errors = paths[:, 5] - readings_ahead(self.recording, self.origins, np.array([6]))[:, 0]
        return float(np.sqrt(np.nanmean(errors**2)))


def rival(race: str, **given: object) -> tuple[float, Arrays]:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.npz"), Path(folder, "out.npz")
        np.savez(source, **given)
        command = [ROOT / ".peers/bin/python", ROOT / "benchmarks/rivals.py", race, source, target]
        subprocess.run(command, check=True, cwd=folder, stdout=subprocess.DEVNULL)
        arrays = dict(np.load(target))
    return float(arrays.pop("seconds")), arrays


def race_arx(cases: list[Case]) -> tuple[Result, Result]:
    def work() -> list[np.ndarray]:
        model = family("arx")().fit(case.training for case in cases)
        return [model.forecast(case.recording, case.origins, HORIZONS_MIN) for case in cases]

    def error(paths: list[np.ndarray]) -> float:
        return float(np.mean([case.rmse_mgdl(own) for case, own in zip(cases, paths, strict=True)]))

    tables = {
        str(number): np.column_stack(
            [r.readings_mgdl, rapid_insulin_u(r), np.nan_to_num(r.carbs_g)]
        )
        for number, r in enumerate(case.recording for case in cases)
    }
    ours_s, ours = timed(work)
    theirs_s, theirs = rival("arx", test_starts=[case.test_start for case in cases], **tables)
    return (ours_s, error(ours)), (theirs_s, error(list(theirs.values())))


def race_kalman(case: Case) -> tuple[Result, Result]:
    recording, model = case.recording, family("kalman")(variant="plain").fit([case.training])
    fit = model.person_fit(recording.subject)
    transition, drive = kalman.dynamics(fit, recording)
    ours_s, ours = timed(lambda: model.forecast(recording, case.origins, HORIZONS_MIN))
    theirs_s, theirs = rival(
        "kalman",
        readings=recording.readings_mgdl - fit.set_point_mgdl,
        transition=transition,
        drive=drive,
        delay=len(drive) - len(recording),
        sensor_variance=fit.sensor_variance,
        test_start=case.test_start,
    )
    paths = theirs["paths"] + fit.set_point_mgdl
    return (ours_s, case.rmse_mgdl(ours)), (theirs_s, case.rmse_mgdl(paths))


def race_lv(case: Case) -> tuple[Result, Result]:
    recording, model = case.recording, family("lv")().fit([case.training])
    fit = model.person_fit(recording.subject)
    known, noise = lv.known_part(fit, recording, case.origins)
    ours_s, ours = timed(lambda: model.forecast(recording, case.origins, HORIZONS_MIN))
    given = {"library": fit.library, "known": known, "ridge": RIDGE + noise**2}
    theirs_s, theirs = rival("lv", **given, **model.model_dump())
    paths = theirs["rows"] * fit.scale_mgdl
    return (ours_s, case.rmse_mgdl(ours)), (theirs_s, case.rmse_mgdl(paths))


def race_hbj(case: Case) -> tuple[Result, Result]:
    """Linear, and without meals, as the peer is. Our forecaster runs both sets of coefficients."""
    week, subject = (
        case.recording.head(case.recording.slots(HBJ_DAYS * DAY_MIN)),
        case.recording.subject,
    )
    model = family("hbj")(degree=1, carbs=False)
    ours_s, _ = timed(lambda: model.fit([week]))
    fit, level = model.person_fit(subject), np.nanmean(week.glucose_mgdl)
    process, noise = model.process_order, model.noise_order
    theirs_s, theirs = rival(
        "hbj",
        glucose=recent_glucose(week, np.array([len(week) - 1]), len(week))[0] - level,
        insulin=extra_insulin_u(week, fit.usual_basal_u_per_h),
        orders=[process + 1, noise, noise, process, 0],
    )
    theirs["b"] = lfilter([0, 1], [1], np.append(theirs["b"], 0))  # Its input acts a step later.
    other = model.with_person_fit(subject, replace(fit, level_mgdl=level, **theirs))
    errors = (
        case.rmse_mgdl(m.forecast(case.recording, case.origins, HORIZONS_MIN))
        for m in (model, other)
    )
    return (ours_s, next(errors)), (theirs_s, next(errors))


def race_nar(case: Case) -> tuple[Result, Result]:
    """The errors are one step ahead on the training days: the peer trains until it has ours."""
    windows, model = Windows.of(case.training), family("nar")()
    model.fit([windows])
    ours_s, _ = timed(lambda: model.fit([windows]))
    fit = model.person_fit(case.recording.subject)
    measured = np.isfinite(windows.targets_mgdl[:, 0])
    origins, actual = windows.origins[measured], windows.targets_mgdl[measured, 0]
    error = np.sqrt(np.mean((model.forecast(case.training, origins, [5])[:, 0] - actual) ** 2))
    glucose, scale = recent_glucose(case.training, origins, model.delay), fit.change_scale_mgdl
    targets = (actual - glucose[:, -1]) / scale
    given = {"inputs": model._inputs(fit, glucose), "targets": targets, "error": error / scale}
    theirs_s, theirs = rival("nar", **given, hidden=model.hidden_neurons)
    return (ours_s, error), (theirs_s, scale * np.sqrt(np.mean((theirs["fitted"] - targets) ** 2)))


def main(cohort: Path) -> None:
    with warnings.catch_warnings(action="ignore"):
        cases = [Case(recording) for recording in read_recordings(cohort)]
    print(f"{'':8}{'ours':>10}{'RMSE':>8}  {'peer':<14}{'time':>9}{'RMSE':>8}{'ratio':>8}")
    for name, race, entry, peer in (
        ("arx", race_arx, cases, "GluPredKit"),
        ("kalman", race_kalman, cases[0], "filterpy"),
        ("lv", race_lv, cases[0], "scikit-learn"),
        ("hbj", race_hbj, cases[0], "sippy-unipi"),
        ("nar", race_nar, cases[0], "scikit-learn"),
    ):
        (ours_s, ours), (theirs_s, theirs) = race(entry)
        print(
            f"{name:8}{ours_s:8.4f} s{ours:8.3f}  {peer:<14}{theirs_s:7.2f} s{theirs:8.3f}"
            f"{theirs_s / ours_s:8.1f}",
            flush=True,
        )

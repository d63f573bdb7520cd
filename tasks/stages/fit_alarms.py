"""Stage: fit the alarm policies that learn, on the training and validation periods."""

from dataclasses import asdict
from functools import partial
from pathlib import Path

from glucast.alarms.policy import HORIZON_MIN
from glucast.files import atomic_write
from glucast.models.families.kalman import Kalman
from glucast.models.policies.risk import Risk
from glucast.on_demand import OnDemand
from glucast.recording import Recording
from glucast.tasks.execution.failures import failure_reason
from glucast.tasks.execution.stage import Failure, Stage
from glucast.windows import Windows
from glucast.workspace import Workspace
from glucast.workspace.params.schema import Params
from glucast.workspace.store import read_person, subjects_in
from glucast.workspace.versioned_files import write_versioned_json


def run(stage: Stage) -> None:
    """Write a `kalman` policy for each person and one `risk` policy for all, as settings ask."""
    workspace, params = stage.workspace, stage.params
    subjects = subjects_in(workspace.windows)
    failures = []
    with atomic_write(workspace.policies) as folder:
        folder.mkdir()
        if "kalman" in params.alarms.policies:
            reasons = stage.each(partial(_fit_kalman, workspace, params, folder), subjects)
            for subject, reason in zip(subjects, reasons, strict=True):
                if reason:
                    failures.append(_failure("kalman", subject, reason))
        if "risk" in params.alarms.policies:
            # `each` limits the fit to one thread, so that it is repeatable.
            (reason,) = stage.each(partial(_fit_risk, workspace, params, folder), [subjects])
            if reason:
                failures += [_failure("risk", subject, reason) for subject in subjects]
        write_versioned_json(folder / "index.json", failures=failures)


def _failure(policy: str, subject: str, reason: str) -> dict[str, str]:
    return asdict(Failure(f"the {policy} alarm policy", subject, "fit", reason))


def _fit_kalman(workspace: Workspace, params: Params, folder: Path, subject: str) -> str | None:
    """Fit and save one person's filter. Return the reason if that fails."""
    recording = _read_before_test_period(workspace, subject)
    try:
        model = Kalman().fit([Windows.of(recording, HORIZON_MIN, params.windows)])
    except Exception as error:
        return failure_reason(error)
    model.save(folder / workspace.policy("kalman", subject).name)
    return None


def _fit_risk(
    workspace: Workspace, params: Params, folder: Path, subjects: list[str]
) -> str | None:
    """Fit and save the policy that everyone shares. Return the reason if that fails."""
    recordings = OnDemand(partial(_read_before_test_period, workspace), subjects)
    settings = params.alarms
    if settings.weights:  # The path in params.yaml is relative to the workspace.
        settings = settings.model_copy(update={"weights": str(workspace.root / settings.weights)})
    try:
        policy = Risk.fit(recordings, settings, params.seed)
    except Exception as error:
        return failure_reason(error)
    policy.save(folder / workspace.policy("risk").name)
    return None


def _read_before_test_period(workspace: Workspace, subject: str) -> Recording:
    return read_person(workspace, subject).final.recording

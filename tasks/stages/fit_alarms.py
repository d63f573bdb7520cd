"""Stage: fit the alarm policies that learn, on the training and validation periods."""

from dataclasses import asdict
from functools import partial
from pathlib import Path

from glucast.alarms.policy import HORIZON_MIN
from glucast.files import replacing
from glucast.models.families.kalman import Kalman
from glucast.models.policies.risk import Risk
from glucast.on_demand import OnDemand
from glucast.tasks.execution.failures import reason_for
from glucast.tasks.execution.stage import Failure, Stage
from glucast.windows import Windows
from glucast.workspace import Workspace
from glucast.workspace.params import Params
from glucast.workspace.store import read_person, subjects_in, write_record


def run(stage: Stage) -> None:
    workspace, policies = stage.workspace, stage.params.alarms.policies
    subjects, failures = subjects_in(workspace.windows), []
    with replacing(workspace.policies) as folder:
        folder.mkdir()
        for name, fit, groups in (
            ("kalman", _fit_kalman, [[subject] for subject in subjects]),
            ("risk", _fit_risk, [subjects]),
        ):
            if name in policies:
                reasons = stage.each(partial(fit, workspace, stage.params, folder), groups)
                failures += [
                    asdict(Failure(f"the {name} alarm policy", subject, "fit", reason))
                    for group, reason in zip(groups, reasons, strict=True)
                    for subject in group
                    if reason
                ]
        write_record(folder / "index.json", failures=failures)


def _fit_kalman(workspace: Workspace, params: Params, folder: Path, subjects: list[str]) -> str:
    (subject,) = subjects
    recording = read_person(workspace, subject).final.recording
    try:
        model = Kalman().fit([Windows.of(recording, HORIZON_MIN, params.windows)])
    except Exception as error:
        return reason_for(error)
    model.save(folder / workspace.policy("kalman", subject).name)
    return ""


def _fit_risk(workspace: Workspace, params: Params, folder: Path, subjects: list[str]) -> str:
    recordings = OnDemand(lambda own: read_person(workspace, own).final.recording, subjects)
    weights = params.alarms.weights and str(workspace.root / params.alarms.weights)
    try:
        policy = Risk.fit(
            recordings, params.alarms.model_copy(update={"weights": weights}), params.seed
        )
    except Exception as error:
        return reason_for(error)
    policy.save(folder / workspace.policy("risk").name)
    return ""

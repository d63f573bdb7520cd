"""Opening a workspace's alarm policies, and the pre-trained models that its settings name."""

from typing import get_args

from glucast.alarms.policy import Policy, Threshold, Trend
from glucast.alarms.settings import AlarmSettings, PolicyName
from glucast.errors import InputError, NotTrainedError
from glucast.models.families.pretrained import Pretrained
from glucast.models.policies.risk import Risk
from glucast.workspace import Workspace
from glucast.workspace.params import load_group


def open_policy(workspace: Workspace, subject: str, name: str) -> Policy:
    if name not in get_args(PolicyName):
        raise InputError(f"unknown policy {name!r}; allowed: {', '.join(get_args(PolicyName))}")
    if name in ("threshold", "trend"):
        return Threshold() if name == "threshold" else Trend()
    if not (path := workspace.policy(name, subject)).exists():
        raise lacking(workspace, f"{name} policy for {subject!r}")
    try:
        if name == "risk":
            return Risk.load(path)
        from glucast.models.policies.kalman import KalmanPolicy

        return KalmanPolicy.load(path)
    except InputError as error:
        raise InputError(f"{error}. `glucast run` makes it again") from error


def open_night_model(workspace: Workspace) -> Risk:
    """The workspace's `risk`, or the pre-trained one if it has none that knows of nights."""
    own = open_policy(workspace, "", "risk") if workspace.policy("risk").exists() else None
    return own if isinstance(own, Risk) else open_pretrained_risk(workspace)


def open_pretrained_risk(workspace: Workspace) -> Risk:
    own = load_group(workspace.params, "alarms", AlarmSettings).weights
    return Risk.pretrained(own and workspace.root / own)


def open_pretrained(workspace: Workspace) -> Pretrained:
    """A path to the user's own weights counts from the workspace."""
    own = load_group(workspace.params, "models.pretrained", Pretrained).weights
    return Pretrained(weights=own and str(workspace.root / own))


def lacking(workspace: Workspace, thing: str) -> NotTrainedError:
    return NotTrainedError(
        f"{workspace.root} has no {thing}. Use `glucast run` first, or name a workspace with "
        "--workdir"
    )

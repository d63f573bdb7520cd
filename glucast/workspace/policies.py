"""Loading a workspace's alarm policies, and the pre-trained models that its settings name."""

from typing import get_args

from glucast.alarms.policy import Policy, Threshold, Trend
from glucast.alarms.settings import AlarmSettings, PolicyName
from glucast.errors import InputError, NotTrainedError
from glucast.models.families.pretrained import Pretrained
from glucast.models.policies.risk import Risk
from glucast.workspace import Workspace
from glucast.workspace.params import load_group


def open_policy(workspace: Workspace, subject: str, name: str) -> Policy:
    """Load an alarm policy by its name, as the workspace fitted it for this person."""
    if name not in get_args(PolicyName):
        raise InputError(f"unknown policy {name!r}; allowed: {', '.join(get_args(PolicyName))}")
    if name == "threshold":
        return Threshold()
    if name == "trend":
        return Trend()
    path = workspace.policy(name, subject)
    if not path.exists():
        raise not_trained_error(workspace, f"{name} policy for {subject!r}")
    try:
        if name == "risk":
            return Risk.load(path)
        from glucast.models.policies.kalman import KalmanPolicy

        return KalmanPolicy.load(path)
    except InputError as error:
        raise InputError(f"{error}. `glucast run` makes it again") from error


def open_night_model(workspace: Workspace) -> Risk:
    """Load the model for the chance of a low at night.

    This is the workspace's `risk` policy. If the workspace has none, or has an older kind that
    gives no chance for the night, the pre-trained one is used.
    """
    if workspace.policy("risk").exists():
        policy = open_policy(workspace, "", "risk")
        if isinstance(policy, Risk):
            return policy
    return open_pretrained_risk(workspace)


def open_pretrained_risk(workspace: Workspace) -> Risk:
    """Load the shipped `risk`, or the file that `alarms.weights` names within the workspace."""
    weights = load_group(workspace.params, "alarms", AlarmSettings).weights
    return Risk.pretrained(workspace.root / weights if weights else None)


def open_pretrained(workspace: Workspace) -> Pretrained:
    """Load the shipped model, or the file that its `weights` names within the workspace."""
    weights = load_group(workspace.params, "models.pretrained", Pretrained).weights
    return Pretrained(weights=str(workspace.root / weights) if weights else None)


def not_trained_error(workspace: Workspace, description: str) -> NotTrainedError:
    """Make the error for a model or policy that the workspace does not have."""
    return NotTrainedError(
        f"{workspace.root} has no {description}. Use `glucast run` first, or name a workspace with "
        "--workdir"
    )

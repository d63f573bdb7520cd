"""What sets a run apart from the one before it, in a few words."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from mlflow.entities import Run
from mlflow.exceptions import MlflowException

from glucast.tasks.tracking.tracker import Tracker
from glucast.workspace import Workspace
from glucast.workspace.params import written_settings
from glucast.workspace.provenance import NO_EFFECT_ON_RESULTS, data_hash
from glucast.workspace.sources import code_version

MOST_CHANGES = 8


def changes_since(tracker: Tracker, earlier: Run | None, workspace: Workspace) -> str:
    if earlier is None:
        return "first run"
    facts = earlier.data.params
    # The demo's data are yet to be made, and follow from the code and settings that only it logs.
    same_data = "simulation.people" in facts
    if workspace.has_user_data:
        same_data = facts.get("data_hash") == data_hash(workspace)
    changes = ["new data"] * (not same_data)
    try:
        with TemporaryDirectory() as folder:
            path = tracker.client.download_artifacts(earlier.info.run_id, "params.yaml", folder)
            changes += changed_settings(*map(written_settings, (Path(path), workspace.params)))
    except (MlflowException, OSError):
        changes.append("earlier settings unknown")
    changes += ["new code"] * (facts.get("code_version") not in (None, code_version()))
    if len(changes) > MOST_CHANGES:
        changes[MOST_CHANGES:] = [f"{len(changes) - MOST_CHANGES} more"]
    return "; ".join(changes) or "nothing"


def changed_settings(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    old, new = (_dotted(own) for own in (before, after))
    changes = []
    for key in dict.fromkeys([*new, *old]):
        then, now = old.get(key, "default"), new.get(key, "default")
        if key == "families" and isinstance(then, list) and isinstance(now, list):
            added = [f"+{name}" for name in now if name not in then]
            changes += [*added, *(f"-{name}" for name in then if name not in now)]
        elif then != now:
            changes.append(f"{key}: {then} → {now}")
    return changes


def _dotted(settings: dict[str, Any]) -> dict[str, Any]:
    apart = NO_EFFECT_ON_RESULTS - {"pretraining"}
    telling = {key: value for key, value in settings.items() if key not in apart}
    return pd.json_normalize(telling).to_dict("records")[0]

"""The text of a run's tag `changed`, which says how the run differs from the one before it.

The text is for people to read. It has no part in deciding which stages run.
"""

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

MAX_CHANGES_SHOWN = 8


def describe_changes(tracker: Tracker, previous_run: Run | None, workspace: Workspace) -> str:
    """Describe what has changed since a run, as in `new data; seed: 0 → 1`."""
    if previous_run is None:
        return "first run"
    changes = []
    if _has_new_data(previous_run, workspace):
        changes.append("new data")
    try:
        previous_settings = _logged_settings(tracker, previous_run)
        changes += changed_settings(previous_settings, written_settings(workspace.params))
    except (MlflowException, OSError):
        changes.append("earlier settings unknown")
    if previous_run.data.params.get("code_version") not in (None, code_version()):
        changes.append("new code")

    if len(changes) > MAX_CHANGES_SHOWN:
        changes = [*changes[:MAX_CHANGES_SHOWN], f"{len(changes) - MAX_CHANGES_SHOWN} more"]
    return "; ".join(changes) or "nothing"


def changed_settings(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """List the settings that differ, as `seed: 0 → 1`, and the families, as `+gbm` or `-lv`."""
    old_values, new_values = _result_settings(before), _result_settings(after)
    changes = []
    for key in new_values | old_values:
        old, new = old_values.get(key, "default"), new_values.get(key, "default")
        if key == "families" and isinstance(old, list) and isinstance(new, list):
            changes += [f"+{family}" for family in new if family not in old]
            changes += [f"-{family}" for family in old if family not in new]
        elif old != new:
            changes.append(f"{key}: {old} → {new}")
    return changes


def _has_new_data(previous_run: Run, workspace: Workspace) -> bool:
    logged_params = previous_run.data.params
    if workspace.has_user_data:
        return logged_params.get("data_hash") != data_hash(workspace)
    # Simulated data have no hash yet, and any change in them shows as new code or settings. So they
    # count as new only after a run on the user's data, which logs no simulation settings.
    return "simulation.people" not in logged_params


def _logged_settings(tracker: Tracker, run: Run) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        path = tracker.client.download_artifacts(run.info.run_id, "params.yaml", folder)
        return written_settings(Path(path))


def _result_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the settings that can change a result, by their dotted names."""
    ignored_groups = NO_EFFECT_ON_RESULTS - {"pretraining"}
    groups = {key: value for key, value in settings.items() if key not in ignored_groups}
    return pd.json_normalize(groups).to_dict("records")[0]

"""Identifying the data, the code and the settings that a result came from."""

import hashlib
import json
from pathlib import Path
from typing import Any

import pandas as pd

from glucast.workspace import Workspace
from glucast.workspace.params.schema import Params
from glucast.workspace.sources import code_version
from glucast.workspace.versioned_files import read_versioned_json

NO_EFFECT_ON_RESULTS = {
    "format_version",
    "workers",
    "cluster",
    "report",
    "tracking",
    "retraining",
    "pretraining",
    "forecasting",
    "notify",
}
"""The keys of params.yaml that change no forecast or score of a run."""


def data_hash(workspace: Workspace) -> str:
    """Hash the user's raw files, or the simulated recordings if there are none."""
    return content_hash(workspace.raw if workspace.has_user_data else workspace.recordings)


def content_hash(path: Path) -> str:
    """Compute the hash that DVC gives a file or a folder, without the time to start DVC."""
    if path.is_file():
        return _md5(path.read_bytes())
    names = sorted(file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file())
    listing = [{"md5": content_hash(path / name), "relpath": name} for name in names]
    return _md5(json.dumps(listing).encode()) + ".dir"


def provenance(workspace: Workspace, params: Params) -> dict[str, Any]:
    """Describe a run by its data, its code, and the settings that all of its families share.

    The settings have dotted names, such as `split.test_days`.
    """
    excluded = NO_EFFECT_ON_RESULTS | {"families", "ensemble", "models", "input"}
    if workspace.has_user_data:
        excluded.add("simulation")
    return {
        "simulated": read_versioned_json(workspace.ingest_report)["simulated"],
        "data_hash": data_hash(workspace),
        "code_version": code_version(),
        **pd.json_normalize(params.model_dump(exclude=excluded)).to_dict("records")[0],
    }


def family_settings(params: Params) -> dict[str, Any]:
    """List the families that run, and the settings of each under dotted names."""
    settings: dict[str, Any] = {"families": params.families}
    for name in params.families:
        for key, value in params.models[name].items():
            settings[f"models.{name}.{key}"] = value
    return settings


def _md5(content: bytes) -> str:
    return hashlib.md5(content, usedforsecurity=False).hexdigest()

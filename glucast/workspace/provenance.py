"""Which data and code a result came from."""

import hashlib
import json
from pathlib import Path
from typing import Any

import pandas as pd

from glucast.workspace import Workspace
from glucast.workspace.params import Params
from glucast.workspace.sources import code_version
from glucast.workspace.store import read_record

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


def data_hash(workspace: Workspace) -> str:
    return content_hash(workspace.raw if workspace.has_user_data else workspace.recordings)


def content_hash(path: Path) -> str:
    """The hash that DVC gives a file or folder, without the time that it takes to start DVC."""
    if path.is_file():
        return _md5(path.read_bytes())
    files = {own.relative_to(path).as_posix(): own for own in path.rglob("*") if own.is_file()}
    listing = [{"md5": content_hash(own), "relpath": name} for name, own in sorted(files.items())]
    return _md5(json.dumps(listing).encode()) + ".dir"


def provenance(workspace: Workspace, params: Params) -> dict[str, Any]:
    """The data, the code, and the settings that all families share, by their dotted names."""
    apart = NO_EFFECT_ON_RESULTS | {"families", "ensemble", "models", "input"}
    settings = params.model_dump(
        exclude=apart | {"simulation"} if workspace.has_user_data else apart
    )
    return {
        "simulated": read_record(workspace.ingest_report)["simulated"],
        "data_hash": data_hash(workspace),
        "code_version": code_version(),
        **pd.json_normalize(settings).to_dict("records")[0],
    }


def family_settings(params: Params) -> dict[str, Any]:
    """What params.yaml says of each family that runs."""
    return {"families": params.families} | {
        f"models.{name}.{key}": value
        for name in params.families
        for key, value in params.models[name].items()
    }


def _md5(content: bytes) -> str:
    return hashlib.md5(content, usedforsecurity=False).hexdigest()

"""Ways to run the pipeline in tests."""

import json
import os
import subprocess
import sys
from pathlib import Path

from glucast.tasks.params import revise_params
from glucast.tasks.stage import FAMILY_STAGES, run_stage
from glucast.tasks.workspace import Workspace
from synthetic import QUICK, write_csv

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
ALL_POLICIES = "alarms.policies=[risk,kalman,threshold,trend]"
QUICKER = [f"models.{name}.{key}={value}" for name in QUICK for key, value in QUICK[name].items()]


def user_environment():
    """Activated, and with no Prefect server chosen."""
    environment = {name: value for name, value in os.environ.items() if "PREFECT" not in name}
    return environment | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


def command(*arguments, cwd, env=None, exit_code=0):
    """Run an installed command as a user would."""
    environment = user_environment() | (env or {})
    done = subprocess.run(
        [str(word) for word in arguments], cwd=cwd, env=environment, capture_output=True, text=True
    )
    assert done.returncode == exit_code, done.stdout + done.stderr
    return done


def run_stages(root, recordings, *changes):
    """Every stage from ingest to evaluate, in this process, with no DVC, Prefect or MLflow."""
    workspace = Workspace(root)
    for recording in recordings:
        write_csv(workspace.raw, recording)
    params, text = revise_params(
        workspace.params, ["workers=1", "search.trials=3", *QUICKER, "alarms.policies=[]", *changes]
    )
    workspace.params.write_text(text)
    by_family = [f"{verb}@{name}" for name in params.families for verb in FAMILY_STAGES]
    for name in ("ingest", "fill", "window", *by_family, "blend", "arm", "replay", "evaluate"):
        rerun(workspace, name)
    return workspace


def family_metrics(workspace):
    metrics = json.loads(workspace.metrics.read_text())
    return {name: figures for name, figures in metrics.items() if name != "alarms"}


def rerun(workspace, *names):
    for name in names:
        run_stage(workspace, name, lambda done, total: None)


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}

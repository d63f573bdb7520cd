"""What the dvc.yaml and params.yaml of release 20921c5 need, until `glucast run` updates them."""

from glucast.files import decode, write_text
from glucast.workspace import ENSEMBLE, Workspace

RENAMED_STAGES = {"blend": "ensemble", "arm": "fit_alarms"}
"""Today's name of each stage that has another in that release's dvc.yaml."""


def current_stage_name(name: str) -> str:
    """Return today's name of a stage, whichever release's dvc.yaml names it."""
    return RENAMED_STAGES.get(name, name)


def write_ensemble_placeholder(workspace: Workspace, verb: str) -> None:
    """Write the output of `search@ensemble`, `train@ensemble` or `forecast@ensemble`.

    That release's params.yaml lists the ensemble among the `families`, so DVC runs these three
    stages and expects a folder from each. The stage `ensemble` does their work.
    """
    parent_folders = {
        "search": workspace.searches,
        "train": workspace.models,
        "forecast": workspace.family_forecasts,
    }
    readme = parent_folders[verb] / ENSEMBLE / "README"
    write_text(readme, "The ensemble's files are in data/processed/blend.\n")


def note_on_pretrained(workspace: Workspace, families: list[str]) -> str | None:
    """Return a note for a workspace that is older than the family `pretrained`, or else None.

    A workspace keeps its own list of families. It gets the note once, since the run then adds
    `models.pretrained` to params.yaml.
    """
    if "pretrained" in families or not workspace.params.exists():
        return None
    if "pretrained" in decode(workspace.params.read_bytes()):
        return None
    return (
        "New workspaces also run `pretrained`, a model that glucast ships. To use it here, add "
        "it to `families` in params.yaml."
    )

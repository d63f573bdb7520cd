"""The MLflow run that is under way. It passes from stage to stage in a file."""

from dataclasses import asdict, dataclass, field
from typing import Self

from glucast.tasks.tracking.owner import owner
from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json


@dataclass
class OpenRun:
    """A run of the pipeline that has begun, and has not been ended."""

    owner: str
    """The name of the process that it belongs to."""
    run_id: str
    children: dict[str, str] = field(default_factory=dict)
    """The id of the child run of each family that it has begun."""
    seconds: dict[str, float] = field(default_factory=dict)
    """The time spent on each family. DVC may run other families' stages in between."""
    paused_after: str | None = None
    """The stage that finished last, while the run waits for DVC to start another. Otherwise None.

    DVC does not say whether another stage will follow, so the run is left open.
    """

    @classmethod
    def current(cls, workspace: Workspace) -> Self | None:
        """Return this command's run. None if it has none, even if an earlier command left one."""
        run = cls.read(workspace)
        return run if run and run.owner == owner(workspace) else None

    @classmethod
    def read(cls, workspace: Workspace) -> Self | None:
        """Return the run that the workspace's file holds, whichever command began it."""
        if not workspace.open_run.exists():
            return None
        record = read_versioned_json(workspace.open_run)
        del record["format_version"]
        return cls(**record)

    def save(self, workspace: Workspace) -> None:
        """Write the run to the workspace's file."""
        write_versioned_json(workspace.open_run, **asdict(self))
        workspace.open_run.touch()  # The file's modification time marks the run's last activity.

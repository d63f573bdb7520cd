"""The run that is under way. It passes from stage to stage in a file, which needs no MLflow."""

from dataclasses import asdict, dataclass, field
from typing import Self

from glucast.tasks.tracking.owner import owner
from glucast.workspace import Workspace
from glucast.workspace.store import read_record, write_record


@dataclass
class OpenRun:
    owner: str
    run_id: str
    children: dict[str, str] = field(default_factory=dict)
    """The runs of the families that it has begun."""
    seconds: dict[str, float] = field(default_factory=dict)
    """The time spent on each. DVC may do other families' stages in between."""
    paused_after: str | None = None
    """The last stage, while the run is between two of DVC's. DVC does not say if more will come."""

    @classmethod
    def of(cls, workspace: Workspace) -> Self | None:
        """None if there is none, or if it is one that an earlier command left."""
        run = cls.stored(workspace)
        return run if run and run.owner == owner(workspace) else None

    @classmethod
    def stored(cls, workspace: Workspace) -> Self | None:
        if not workspace.open_run.exists():
            return None
        record = read_record(workspace.open_run)
        del record["format_version"]
        return cls(**record)

    def save(self, workspace: Workspace) -> None:
        """The file's time is the run's last sign of life."""
        write_record(workspace.open_run, **asdict(self))
        workspace.open_run.touch()

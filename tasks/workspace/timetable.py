"""A workspace's schedule: when it retrains, and up to when it has."""

from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError

from glucast.errors import InputError
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.store import read_record, write_record


@dataclass(frozen=True)
class Timetable:
    cron: str
    timezone: str
    covered_s: float
    """When the last run began, or the schedule if there was none. Nothing earlier is still due."""
    outcome: str | None = None
    """How that run ended."""

    @classmethod
    def of(cls, workspace: Workspace) -> Self | None:
        if not workspace.schedule.exists():
            return None
        record = read_record(workspace.schedule)
        del record["format_version"]
        return cls(**record)

    def save(self, workspace: Workspace) -> None:
        write_record(workspace.schedule, **asdict(self))

    def next_run(self) -> datetime:
        """It lies in the past if runs were missed."""
        try:
            since = datetime.fromtimestamp(self.covered_s, ZoneInfo(self.timezone))
        except (OSError, ValueError, ZoneInfoNotFoundError):
            raise InputError(
                f"--timezone {self.timezone}: write a name like Europe/London"
            ) from None
        try:
            if len(self.cron.split()) == 5:
                return next(CronSim(self.cron, since))
            fault = "needs five fields"
        except (CronSimError, StopIteration) as error:
            fault = str(error).lower() or "never comes"
        raise InputError(
            f"--cron {self.cron!r}: {fault}. Write minute, hour, day, month and weekday, as in "
            "'0 3 * * *'"
        )

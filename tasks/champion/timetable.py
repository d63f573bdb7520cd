"""A workspace's retraining schedule, as it is stored in .glucast/schedule.json."""

from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from glucast.errors import InputError
from glucast.tasks.execution.prefect_internals import first_cron_time
from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json


@dataclass(frozen=True)
class Timetable:
    """When retraining is due, and when it last ran."""

    cron: str
    timezone: str
    covered_s: float
    """The time up to which no run is due: the start of the last run, or else of the schedule."""
    outcome: str | None = None
    """How the last run ended."""
    due: str | None = None
    """The next run's time, as of the last `save`. Reading it needs no Prefect, which is slow."""

    @classmethod
    def read(cls, workspace: Workspace) -> Self | None:
        """Read the workspace's timetable. None if it has never had a schedule."""
        if not workspace.schedule.exists():
            return None
        record = read_versioned_json(workspace.schedule)
        del record["format_version"]
        return cls(**record)

    def save(self, workspace: Workspace) -> None:
        """Write the timetable to the workspace, with the time of its next run."""
        timetable = replace(self, due=self.next_run().isoformat())
        write_versioned_json(workspace.schedule, **asdict(timetable))

    def next_run(self) -> datetime:
        """Return the time of the next run, which lies in the past if runs were missed.

        Raises `InputError` for a bad time zone or cron expression.
        """
        try:
            # Prefect's search includes its start, and that second is covered already.
            start = datetime.fromtimestamp(int(self.covered_s) + 1, ZoneInfo(self.timezone))
            # This only checks the time zone, since Prefect knows fewer zones than Python does.
            first_cron_time("@daily", self.timezone, start)
        except (OSError, ValueError, ZoneInfoNotFoundError):
            raise InputError(
                f"--timezone {self.timezone}: write a name like Europe/London"
            ) from None
        try:
            next_time = first_cron_time(self.cron, self.timezone, start)
        except ValueError:
            raise self._cron_error("Prefect cannot read it") from None
        if next_time is None:
            raise self._cron_error("never comes")
        return next_time

    def _cron_error(self, fault: str) -> InputError:
        return InputError(
            f"--cron {self.cron!r}: {fault}. Write minute, hour, day, month and weekday, as in "
            "'0 3 * * *'"
        )

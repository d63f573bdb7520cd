"""A workspace's schedule: when it retrains, and up to when it has."""

import asyncio
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from glucast.errors import InputError
from glucast.workspace import Workspace
from glucast.workspace.store import read_record, write_record


@dataclass(frozen=True)
class Timetable:
    cron: str
    timezone: str
    covered_s: float
    """When the last run began, or the schedule if there was none. Nothing earlier is still due."""
    outcome: str | None = None
    """How that run ended."""
    due: str | None = None
    """The next run's time, as of the last `save`. Reading it needs no Prefect, which is slow."""

    @classmethod
    def of(cls, workspace: Workspace) -> Self | None:
        if not workspace.schedule.exists():
            return None
        record = read_record(workspace.schedule)
        del record["format_version"]
        return cls(**record)

    def save(self, workspace: Workspace) -> None:
        write_record(workspace.schedule, **asdict(replace(self, due=self.next_run().isoformat())))

    def next_run(self) -> datetime:
        """By the code that Prefect's scheduler runs. It lies in the past if runs were missed."""
        from prefect.server.schemas.schedules import CronSchedule

        try:
            # Prefect's search includes its start, and that second is covered already.
            start = datetime.fromtimestamp(int(self.covered_s) + 1, ZoneInfo(self.timezone))
            CronSchedule(cron="@daily", timezone=self.timezone)
        except (OSError, ValueError, ZoneInfoNotFoundError):
            raise InputError(
                f"--timezone {self.timezone}: write a name like Europe/London"
            ) from None
        try:
            schedule = CronSchedule(cron=self.cron, timezone=self.timezone)
        except ValueError:
            raise self._bad_cron("Prefect cannot read it") from None
        try:
            (first,) = asyncio.run(schedule.get_dates(1, start))
        except ValueError:
            raise self._bad_cron("never comes") from None
        return first

    def _bad_cron(self, fault: str) -> InputError:
        return InputError(
            f"--cron {self.cron!r}: {fault}. Write minute, hour, day, month and weekday, as in "
            "'0 3 * * *'"
        )

"""When a schedule's next run is due."""

import json
import sys
from datetime import UTC, datetime

import pytest

from glucast.errors import InputError
from glucast.tasks.champion.timetable import Timetable
from glucast.workspace import Workspace
from workspaces import command

FRIDAY_NOON_S = datetime(2024, 3, 1, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("cron", "timezone", "expected_time"),
    [
        ("0 3 * * *", "Europe/Berlin", "2024-03-02T03:00:00+01:00"),
        ("0 12 * * *", "UTC", "2024-03-02T12:00:00+00:00"),
        ("@daily", "UTC", "2024-03-02T00:00:00+00:00"),
        # The day or the weekday. Other parsers want both where the day starts with a star.
        ("0 3 */10 * mon", "UTC", "2024-03-04T03:00:00+00:00"),
    ],
)
def test_the_next_run_is_the_one_that_prefect_would_start(cron, timezone, expected_time):
    assert Timetable(cron, timezone, FRIDAY_NOON_S).next_run().isoformat() == expected_time


@pytest.mark.parametrize(
    ("cron", "timezone", "message"),
    [
        ("daily", "UTC", "Prefect cannot read it"),
        ("0 25 * * *", "UTC", "Prefect cannot read it"),
        ("0 3 30 2 *", "UTC", "never comes"),
        ("0 3 * * *", "Mars", "write a name like Europe/London"),
    ],
)
def test_a_bad_schedule_is_explained(cron, timezone, message):
    with pytest.raises(InputError, match=message):
        Timetable(cron, timezone, FRIDAY_NOON_S).next_run()


def test_the_next_run_is_stored_so_that_status_needs_no_prefect(tmp_path):
    workspace = Workspace(tmp_path)
    Timetable("0 3 * * *", "UTC", FRIDAY_NOON_S).save(workspace)
    assert Timetable.read(workspace).due == "2024-03-02T03:00:00+00:00"
    script = "import sys, glucast.tasks.champion.status; print(*sys.modules)"
    assert "prefect" not in command(sys.executable, "-c", script, cwd=tmp_path).stdout.split()


def test_a_timetable_of_an_earlier_release_opens(tmp_path):
    workspace = Workspace(tmp_path)
    workspace.internal.mkdir()
    record = {"format_version": 1, "cron": "0 3 * * *", "timezone": "UTC", "covered_s": 0}
    workspace.schedule.write_text(json.dumps(record))
    assert Timetable.read(workspace) == Timetable("0 3 * * *", "UTC", 0)

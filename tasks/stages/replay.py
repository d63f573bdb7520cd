"""Stage: raise the test period's alarms with each policy, and score them."""

from contextlib import suppress
from functools import partial

from glucast.alarms.settings import AlarmSettings
from glucast.errors import NotTrainedError
from glucast.tasks.execution.stage import Stage
from glucast.tasks.results.alarms import Replay, replay, write_alarms
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.policies import open_policy
from glucast.tasks.workspace.store import read_person, read_recording, subjects_in


def run(stage: Stage) -> None:
    workspace, settings = stage.workspace, stage.params.alarms
    subjects = subjects_in(workspace.windows)
    by_person = stage.each(partial(_replays, workspace, settings), subjects)
    recordings = [read_recording(workspace.filled, subject) for subject in subjects]
    write_alarms(workspace, recordings, by_person, settings)


def _replays(workspace: Workspace, settings: AlarmSettings, subject: str) -> dict[str, Replay]:
    person = read_person(workspace, subject)
    replays: dict[str, Replay] = {}
    for name in settings.policies:
        with suppress(NotTrainedError):  # Its failure is on record.
            policy = open_policy(workspace, subject, name)
            replays[name] = replay(person.recording, person.split.test_start, policy, settings)
    return replays

"""Stage: raise the test period's alarms with each policy, and score them."""

from contextlib import suppress
from functools import partial

from glucast.alarms.policy import Policy
from glucast.alarms.settings import AlarmSettings
from glucast.errors import NotTrainedError
from glucast.tasks.execution.stage import Stage
from glucast.tasks.results.alarms import Judged, write_alarms
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.policies import open_night_model, open_policy
from glucast.tasks.workspace.store import read_person, read_recording, subjects_in


def run(stage: Stage) -> None:
    workspace, settings = stage.workspace, stage.params.alarms
    subjects = subjects_in(workspace.windows)
    by_person = stage.each(partial(_judged, workspace, settings), subjects)
    recordings = [read_recording(workspace.filled, subject) for subject in subjects]
    write_alarms(workspace, recordings, by_person)


def _judged(workspace: Workspace, settings: AlarmSettings, subject: str) -> Judged:
    person, night_model = read_person(workspace, subject), open_night_model(workspace)
    policies: dict[str, Policy] = {}
    for name in settings.policies:
        with suppress(NotTrainedError):  # Its failure is on record.
            policies[name] = open_policy(workspace, subject, name)
    return Judged.of(person.recording, person.split.test_start, policies, night_model, settings)

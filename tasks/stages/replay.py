"""Stage: raise the test period's alarms with each policy, and score them."""

from contextlib import suppress
from functools import partial

from glucast.alarms.policy import Policy
from glucast.alarms.settings import AlarmSettings
from glucast.errors import NotTrainedError
from glucast.results.alarms import write_alarms
from glucast.results.replays import AlarmResults
from glucast.tasks.execution.stage import Stage
from glucast.times import Offset, offsets_of
from glucast.workspace import Workspace
from glucast.workspace.policies import open_night_model, open_policy
from glucast.workspace.store import read_person, read_recording, subjects_in


def run(stage: Stage) -> None:
    workspace, settings = stage.workspace, stage.params.alarms
    subjects = subjects_in(workspace.windows)
    offsets = set[Offset]().union(*stage.stream(partial(_offsets, workspace), subjects))
    write_alarms(workspace, stage.stream(partial(_judged, workspace, settings, offsets), subjects))


def _offsets(workspace: Workspace, subject: str) -> set[Offset]:
    return set(offsets_of(read_recording(workspace.filled, subject)))


def _judged(
    workspace: Workspace, settings: AlarmSettings, offsets: set[Offset], subject: str
) -> AlarmResults:
    person, night_model = read_person(workspace, subject), open_night_model(workspace)
    policies: dict[str, Policy] = {}
    for name in settings.policies:
        with suppress(NotTrainedError):  # Its failure is on record.
            policies[name] = open_policy(workspace, subject, name)
    start = person.split.test_start
    return AlarmResults.of(person.recording, start, policies, night_model, settings, offsets)

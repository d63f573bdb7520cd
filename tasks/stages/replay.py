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
    """Write everyone's alarms, and each policy's scores and curves."""
    workspace = stage.workspace
    subjects = subjects_in(workspace.windows)
    # How the tables write their times depends on the UTC offsets of the whole cohort.
    utc_offsets: set[Offset] = set()
    for person_offsets in stage.stream(partial(_read_utc_offsets, workspace), subjects):
        utc_offsets |= person_offsets
    replay_person = partial(_replay_person, workspace, stage.params.alarms, utc_offsets)
    write_alarms(workspace, stage.stream(replay_person, subjects))


def _read_utc_offsets(workspace: Workspace, subject: str) -> set[Offset]:
    return set(offsets_of(read_recording(workspace.filled, subject)))


def _replay_person(
    workspace: Workspace, settings: AlarmSettings, utc_offsets: set[Offset], subject: str
) -> AlarmResults:
    """Replay one person's test period through each policy that could be fitted for them."""
    person = read_person(workspace, subject)
    night_model = open_night_model(workspace)
    policies: dict[str, Policy] = {}
    for name in settings.policies:
        with suppress(NotTrainedError):  # `fit_alarms` has recorded the failure.
            policies[name] = open_policy(workspace, subject, name)
    start = person.split.test_start
    return AlarmResults.of(person.recording, start, policies, night_model, settings, utc_offsets)

"""Reading the people that a model is fitted on, without holding a large cohort in memory."""

from collections.abc import Callable, Sequence

from glucast.tasks.cohort.panel import panel_of
from glucast.workspace import Workspace
from glucast.workspace.store import Person, read_person


def person_reader(
    workspace: Workspace, subjects: Sequence[str], seed: int
) -> Callable[[str], Person]:
    """Return a function that reads a person, and that holds those on the panel in memory.

    A fit passes over its people several times, and reading each anew can take longer than the fit.
    """
    panel = {subject: read_person(workspace, subject) for subject in panel_of(subjects, seed)}

    def read(subject: str) -> Person:
        return panel[subject] if subject in panel else read_person(workspace, subject)

    return read

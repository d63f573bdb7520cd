"""The argument that carries a workspace, its data and an observer through a flow."""

from glucast.observer import Observer
from glucast.tasks.cohort.reading import Cohort
from glucast.tasks.execution.stage import RunLabel
from glucast.workspace import Workspace


class FlowContext:
    """What a flow and its tasks work on.

    Prefect searches a dataclass's fields and sends them to its server, which must get no patient
    data. So this is a plain class, which Prefect treats as opaque.
    """

    __slots__ = ("cohort", "label", "observer", "workspace")

    def __init__(
        self,
        workspace: Workspace,
        observer: Observer,
        cohort: Cohort | None,
        label: RunLabel | None = None,
    ) -> None:
        self.workspace = workspace
        self.observer = observer
        self.cohort = cohort
        self.label = label or RunLabel()

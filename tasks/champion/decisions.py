"""Why the champion is the one that it is, as a run in MLflow."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from glucast.tasks.champion import mlflow_versions
from glucast.tasks.tracking.tracker import NOTE, Tracker
from glucast.workspace.bundle import Bundle


@dataclass(frozen=True)
class Decision:
    outcome: str
    """`promoted`, `kept` or `rolled back`."""
    champion: str
    """From now on, as in `gbm 3f9a1c2b7d10 (version 2)`."""
    reason: str
    figures: dict[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        verb = "Rolled back to" if self.outcome == "rolled back" else self.outcome.capitalize()
        return f"{verb} {self.champion}: {self.reason}."


def decision_run(tracker: Tracker, decision: Decision) -> AbstractContextManager[str]:
    tags = {"glucast.outcome": decision.outcome, NOTE: str(decision)}
    return tracker.run(f"{decision.outcome} {decision.champion}", "decision", tags)


def log_uncontested(tracker: Tracker, bundle: Bundle, reason: str) -> None:
    """For a champion that came by neither a contest nor the user's word."""
    with decision_run(tracker, Decision("promoted", versioned_title(tracker, bundle), reason)):
        pass


def versioned_title(tracker: Tracker, bundle: Bundle) -> str:
    return f"{bundle.card.title} (version {mlflow_versions.register(tracker, bundle)})"

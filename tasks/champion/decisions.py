"""Decisions about the champion, each of which is logged as a run in MLflow with its reason."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from glucast.tasks.champion import mlflow_versions
from glucast.tasks.tracking.tracker import DESCRIPTION_TAG, Tracker
from glucast.workspace.bundle import Bundle


@dataclass(frozen=True)
class Decision:
    """A promotion, a refusal to promote, or a rollback. As text, it is a sentence for the user."""

    outcome: str
    """`promoted`, `kept` or `rolled back`."""
    champion: str
    """The champion from now on, as in `gbm 3f9a1c2b7d10 (version 2)`."""
    reason: str
    figures: dict[str, float] = field(default_factory=dict)
    """The contest's figures, if there was a contest."""

    def __str__(self) -> str:
        verb = "Rolled back to" if self.outcome == "rolled back" else self.outcome.capitalize()
        return f"{verb} {self.champion}: {self.reason}."


def decision_run(tracker: Tracker, decision: Decision) -> AbstractContextManager[str]:
    """Give the id of a decision's run, which lasts as long as the block."""
    tags = {"glucast.outcome": decision.outcome, DESCRIPTION_TAG: str(decision)}
    return tracker.run(f"{decision.outcome} {decision.champion}", "decision", tags)


def log_uncontested_promotion(tracker: Tracker, bundle: Bundle, reason: str) -> None:
    """Log why a model became the champion, when neither a contest nor the user chose it."""
    with decision_run(tracker, Decision("promoted", versioned_title(tracker, bundle), reason)):
        pass


def versioned_title(tracker: Tracker, bundle: Bundle) -> str:
    """Return a title like `gbm 3f9a1c2b7d10 (version 2)`. The model is registered if need be."""
    return f"{bundle.card.title} (version {mlflow_versions.register(tracker, bundle)})"

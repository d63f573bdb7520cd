"""The ledger, which says which model is the champion and which were champions before it.

Each champion is a bundle in `data/champion/`, which is named by its content and never changes. So
a promotion is one atomic write of the ledger, and some champion loads whenever a run is killed.
DVC versions that folder, and MLflow's registry mirrors it.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime

from glucast.errors import InputError
from glucast.files import atomic_write
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json

KEPT_CHAMPIONS = 5


@dataclass(frozen=True)
class Ledger:
    """The content of ledger.json."""

    champions: list[str] = field(default_factory=list)
    """The ids of the champions, oldest first. The last is in use."""
    judged_data: str | None = None
    """The hash of the data on which the champion was last chosen or challenged."""
    decision: dict[str, str] | None = None
    """The `time` and the `text` of the last contest, promotion or rollback."""
    drift: dict[str, str] | None = None
    """The `model` that defended in the last contest, and a `text` on how its error had grown."""


def read_ledger(workspace: Workspace) -> Ledger:
    """Read the ledger. It is empty in a workspace that has never had a champion."""
    has_bundles = any(workspace.champion.glob("*/"))
    # Bundles with no ledger are damage, unless a run was killed during the first promotion. Such a
    # run leaves the `unmirrored` marker behind.
    should_have_ledger = has_bundles and not workspace.unmirrored.exists()
    if not workspace.ledger.exists() and not should_have_ledger:
        return Ledger()
    with explaining_damage():
        content = read_versioned_json(workspace.ledger)
    return Ledger(
        content["champions"], content["judged_data"], content.get("decision"), content.get("drift")
    )


def champion(workspace: Workspace) -> Bundle | None:
    """Return the champion that is in use, if there is one."""
    bundles = _listed_bundles(workspace)
    return bundles[-1] if bundles else None


def previous_champion(workspace: Workspace) -> Bundle:
    """Return the champion that a rollback would go back to."""
    bundles = _listed_bundles(workspace)
    if len(bundles) < 2:
        raise InputError(
            f"{workspace.root} has no earlier champion to go back to. `glucast promote MODEL` "
            "takes any model from MLflow's registry"
        )
    return bundles[-2]


def intact_champions(workspace: Workspace) -> list[Bundle]:
    """Return the champions whose files are intact, oldest first."""
    return [bundle for bundle in _listed_bundles(workspace) if _is_intact(bundle)]


def verify_champions(workspace: Workspace) -> None:
    """Raise an error if the champion, or one that a rollback would need, is damaged."""
    for bundle in _listed_bundles(workspace):
        with explaining_damage():
            bundle.verify()


@contextmanager
def explaining_damage() -> Iterator[None]:
    """Add the ways to recover to any error that comes from reading the champion's files."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{error}. To restore the champion, use `dvc checkout --force data/champion`, or "
            "`dvc pull`. To go back to the one before, use `glucast rollback`"
        ) from error


def make_champion(workspace: Workspace, bundle: Bundle, judged_data: str | None = None) -> None:
    """Copy a bundle into the workspace, and make it the champion."""
    ledger, new_id = read_ledger(workspace), bundle.card.id
    _mark_unmirrored(workspace)  # Before the copy, for `read_ledger`'s sake.
    with atomic_write(workspace.champion / new_id) as draft:
        shutil.copytree(bundle.folder, draft)
    earlier_ids = [model_id for model_id in ledger.champions if model_id != new_id]
    ledger = replace(
        ledger,
        champions=[*earlier_ids, new_id][-KEPT_CHAMPIONS:],
        judged_data=judged_data or ledger.judged_data,
    )
    _write_ledger(workspace, ledger)


def keep_champion(workspace: Workspace, judged_data: str) -> None:
    """Record that the champion was challenged on the data with this hash, and stays."""
    _write_ledger(workspace, replace(read_ledger(workspace), judged_data=judged_data))


def drop_champion(workspace: Workspace) -> None:
    """Remove the champion, so that the one before it is in use."""
    ledger = read_ledger(workspace)
    _write_ledger(workspace, replace(ledger, champions=ledger.champions[:-1]))


def record_decision(workspace: Workspace, text: str, drift: dict[str, str] | None) -> None:
    """Record the latest decision, and any drift that was measured, for `glucast status`."""
    ledger = read_ledger(workspace)
    decision = {"time": datetime.now(UTC).isoformat(timespec="seconds"), "text": text}
    _write_ledger(workspace, replace(ledger, decision=decision, drift=drift or ledger.drift))


def _listed_bundles(workspace: Workspace) -> list[Bundle]:
    return [Bundle(workspace.champion / model_id) for model_id in read_ledger(workspace).champions]


def _write_ledger(workspace: Workspace, ledger: Ledger) -> None:
    """Write the ledger, and delete the bundles that it does not list.

    A damaged champion is dropped, so that DVC never records it. MLflow's registry still has it.
    """
    _mark_unmirrored(workspace)
    intact_ids = [
        model_id
        for model_id in ledger.champions
        if _is_intact(Bundle(workspace.champion / model_id))
    ]
    write_versioned_json(workspace.ledger, **asdict(replace(ledger, champions=intact_ids)))
    for folder in workspace.champion.glob("*/"):
        if folder.name not in intact_ids:
            shutil.rmtree(folder)


def _mark_unmirrored(workspace: Workspace) -> None:
    """Leave a marker that MLflow's registry has yet to follow a change of the ledger."""
    workspace.internal.mkdir(exist_ok=True)
    workspace.unmirrored.touch()


def _is_intact(bundle: Bundle) -> bool:
    try:
        bundle.verify()
    except InputError:
        return False
    return True

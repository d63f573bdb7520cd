"""The model in use, and those before it. DVC versions this folder, and MLflow mirrors it.

Bundles are named by their content and never change. Only the ledger says which is the champion,
so a promotion is one atomic rename, and a champion loads whenever a run is killed.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime

from glucast.errors import InputError
from glucast.files import replacing
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle
from glucast.workspace.store import read_record, write_record

KEPT_CHAMPIONS = 5


@dataclass(frozen=True)
class Ledger:
    champions: list[str] = field(default_factory=list)
    """Their ids. The last is in use."""
    judged_data: str | None = None
    """The hash of the data on which the champion was last chosen or challenged."""
    decision: dict[str, str] | None = None
    """The last contest's, promotion's or rollback's `time` and `text`."""
    drift: dict[str, str] | None = None
    """What the last contest found, as `text`, of the `model` that defended."""


def read_ledger(workspace: Workspace) -> Ledger:
    with explaining_damage():
        if not workspace.ledger.exists():
            if any(workspace.champion.glob("*/")) and not workspace.unmirrored.exists():
                raise InputError(f"{workspace.ledger}: is missing")
            return Ledger()
        record = read_record(workspace.ledger)
    return Ledger(
        record["champions"], record["judged_data"], *map(record.get, ("decision", "drift"))
    )


def champion(workspace: Workspace) -> Bundle | None:
    champions = read_ledger(workspace).champions
    return Bundle(workspace.champion / champions[-1]) if champions else None


def verify_all(workspace: Workspace) -> None:
    """The champion, and those that a rollback would need."""
    for name in read_ledger(workspace).champions:
        with explaining_damage():
            Bundle(workspace.champion / name).verify()


@contextmanager
def explaining_damage() -> Iterator[None]:
    """For work on the champion's files."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{error}. To restore the champion, use `dvc checkout --force data/champion`, or "
            "`dvc pull`. To go back to the one before, use `glucast rollback`"
        ) from error


def make_champion(workspace: Workspace, bundle: Bundle, judged_data: str | None = None) -> None:
    ledger, chosen = read_ledger(workspace), bundle.card.id
    _mark_unmirrored(workspace)  # Until the first ledger is written, this tells why there is none.
    with replacing(workspace.champion / chosen) as draft:
        shutil.copytree(bundle.folder, draft)
    champions = [*(other for other in ledger.champions if other != chosen), chosen]
    judged = judged_data or ledger.judged_data
    _write(workspace, replace(ledger, champions=champions[-KEPT_CHAMPIONS:], judged_data=judged))


def keep_champion(workspace: Workspace, judged_data: str) -> None:
    _write(workspace, replace(read_ledger(workspace), judged_data=judged_data))


def note_decision(workspace: Workspace, text: str, drift: dict[str, str] | None) -> None:
    ledger, time = read_ledger(workspace), datetime.now(UTC).isoformat(timespec="seconds")
    decision = {"time": time, "text": text}
    _write(workspace, replace(ledger, decision=decision, drift=drift or ledger.drift))


def whole_champions(workspace: Workspace) -> list[Bundle]:
    """From the earliest that is kept to the one in use."""
    bundles = [Bundle(workspace.champion / name) for name in read_ledger(workspace).champions]
    return list(filter(_is_whole, bundles))


def predecessor(workspace: Workspace) -> Bundle:
    champions = read_ledger(workspace).champions
    if len(champions) < 2:
        raise InputError(
            f"{workspace.root} has no earlier champion to go back to. `glucast promote MODEL` "
            "takes any model from MLflow's registry"
        )
    return Bundle(workspace.champion / champions[-2])


def drop_champion(workspace: Workspace) -> None:
    ledger = read_ledger(workspace)
    _write(workspace, replace(ledger, champions=ledger.champions[:-1]))


def _write(workspace: Workspace, ledger: Ledger) -> None:
    """A damaged earlier champion is dropped, so that DVC never records it. The registry has it."""
    _mark_unmirrored(workspace)
    whole = [name for name in ledger.champions if _is_whole(Bundle(workspace.champion / name))]
    ledger = replace(ledger, champions=whole)
    write_record(workspace.ledger, **asdict(ledger))
    for folder in workspace.champion.glob("*/"):
        if folder.name not in ledger.champions:
            shutil.rmtree(folder)


def _mark_unmirrored(workspace: Workspace) -> None:
    workspace.internal.mkdir(exist_ok=True)
    workspace.unmirrored.touch()


def _is_whole(bundle: Bundle) -> bool:
    try:
        bundle.verify()
    except InputError:
        return False
    return True

"""A family's trained models as one folder, with a card that says what they were fitted on."""

import hashlib
import math
import shutil
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from glucast.errors import InputError
from glucast.files import file_stem
from glucast.gaps import GapFiller
from glucast.models import Forecaster, load, user_families
from glucast.simulator.names import are_simulated, count_of_people
from glucast.source_code import read_module
from glucast.workspace import PERSONAL
from glucast.workspace.store import read_record, write_record

CARD, GAPS = "card.json", "gaps"
MOST_OPEN = 16


@dataclass(frozen=True, repr=False)
class Card:
    id: str
    """A hash of the model files."""
    family: str
    pooled: bool
    files: dict[str, str]
    """By subject."""
    data_hash: str
    demo: bool
    """Whether its people are those that a workspace makes up while it has no data."""
    step_min: dict[str, int]
    fitted_until: dict[str, str]
    """The time on each person's clock of the last slot that it learnt from."""
    test_rmse_mgdl: dict[str, dict[str, list[float]]]
    """By subject and horizon: its error just after training, and then persistence's."""
    own_classes: dict[str, str] = field(default_factory=dict)
    """The user's own families in it, with their classes. The bundle has a copy of each file."""

    @property
    def title(self) -> str:
        """The same in every workspace, as no version's number is."""
        return f"{self.family} {self.id}"

    @property
    def simulated(self) -> bool:
        return are_simulated(self.files)

    @property
    def people(self) -> str:
        return count_of_people(len(self.files), self.simulated)

    @property
    def last_day(self) -> str:
        return max(self.fitted_until.values())[:10]

    def mean_rmse_mgdl(self) -> dict[int, list[float]]:
        """By horizon: those two errors, as means over its people."""
        people = list(self.test_rmse_mgdl.values())
        horizons = people[0] if people else []
        return {int(h): np.mean([one[h] for one in people], axis=0).tolist() for h in horizons}

    def first_rmse_mgdl(self, subject: str, horizons_min: list[int]) -> list[float]:
        """Those two errors, over several horizons."""
        pairs = [self.test_rmse_mgdl[subject][str(horizon)] for horizon in horizons_min]
        return [math.hypot(*row) / math.sqrt(len(row)) for row in zip(*pairs, strict=True)]


@dataclass(frozen=True)
class Bundle:
    folder: Path

    @classmethod
    def pack(
        cls, folder: Path, card: Card, models: Path, gap_filler: Callable[[str], GapFiller]
    ) -> Self:
        folder.mkdir()
        for name in set(card.files.values()):
            shutil.copyfile(models / name, folder / name)
        if (models / PERSONAL).exists():
            shutil.copytree(models / PERSONAL, folder / PERSONAL, copy_function=shutil.copyfile)
        for name in card.own_classes:
            shutil.copyfile(user_families.declared[name].file, folder / f"{name}.py")
        (folder / GAPS).mkdir()
        for subject in card.files:
            np.savez_compressed(_gaps_file(folder, subject), **asdict(gap_filler(subject)))
        write_record(folder / CARD, **asdict(card), simulated=card.simulated)
        return cls(folder)

    @cached_property
    def card(self) -> Card:
        record = read_record(self.folder / CARD)
        record.setdefault("demo", record["simulated"])  # What that word meant on older cards.
        return Card(**{key.name: record[key.name] for key in fields(Card) if key.name in record})

    @property
    def user_families(self) -> dict[str, user_families.UserFamily]:
        classes = self.card.own_classes
        return {
            name: user_families.UserFamily(self.folder / f"{name}.py", classes[name])
            for name in classes
        }

    @property
    def why_unusable(self) -> str | None:
        """Why it cannot be used here. Only a file that params.yaml names is run, not the copy."""
        for name, then in self.user_families.items():
            if (
                now := user_families.declared.get(name)
            ) is None or now.class_name != then.class_name:
                return (
                    f"{self.card.title} needs the class of {name}, which params.yaml does not name"
                )
            now.load(name)
            if read_module(now.file)[0] != read_module(then.file)[0]:
                return f"{self.card.title} was trained with another version of {now.file.name}"
        return None

    def forecaster(self, subject: str) -> Forecaster | None:
        """None if it cannot forecast for the person."""
        files = self.card.files
        file = next(iter(files.values())) if self.card.pooled else files.get(subject)
        if file and file not in self._opened:
            if len(self._opened) >= MOST_OPEN:
                self._opened.clear()
            self._opened[file] = load(self.folder / file)
        return self._opened[file] if file and self._opened[file].knows(subject) else None

    def gap_filler(self, subject: str) -> GapFiller | None:
        """None for a stranger, and in a bundle that was packed without any."""
        if not (path := _gaps_file(self.folder, subject)).exists():
            return None
        with np.load(path) as file:
            return GapFiller(file["training_mgdl"], int(file["step_min"]), int(file["longest_min"]))

    def verify(self) -> None:
        whole = all((self.folder / name).is_file() for name in self.card.files.values())
        if not whole or models_id(self.folder, self.card.files) != self.card.id:
            raise InputError(f"{self.folder}: has a missing or damaged model file")

    @cached_property
    def _opened(self) -> dict[str, Forecaster]:
        return {}


def _gaps_file(folder: Path, subject: str) -> Path:
    return folder / GAPS / f"{file_stem(subject)}.npz"


def models_id(folder: Path, files: dict[str, str]) -> str:
    digest = hashlib.sha256()
    personal = sorted((folder / PERSONAL).glob("[!.]*.npz"))
    for path in [*(folder / name for name in sorted(set(files.values()))), *personal]:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]

"""A family's trained models as one folder, with a card that says what they were fitted on."""

import hashlib
import math
import shutil
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from glucast.errors import InputError
from glucast.models import Forecaster, load
from glucast.tasks.workspace.store import read_record, write_record

CARD = "card.json"


@dataclass(frozen=True, repr=False)
class Card:
    id: str
    """A hash of the model files."""
    family: str
    pooled: bool
    files: dict[str, str]
    """By subject."""
    data_hash: str
    simulated: bool
    step_min: dict[str, int]
    fitted_until: dict[str, str]
    """The time on each person's clock of the last slot that it learnt from."""
    test_rmse_mgdl: dict[str, dict[str, list[float]]]
    """By subject and horizon: its error just after training, and then persistence's."""

    def first_rmse_mgdl(self, subject: str, horizons_min: list[int]) -> list[float]:
        """Those two errors, over several horizons."""
        pairs = [self.test_rmse_mgdl[subject][str(horizon)] for horizon in horizons_min]
        return [math.hypot(*own) / math.sqrt(len(own)) for own in zip(*pairs, strict=True)]


@dataclass(frozen=True)
class Bundle:
    folder: Path

    @classmethod
    def pack(cls, folder: Path, card: Card, models: Path) -> Self:
        folder.mkdir()
        for name in set(card.files.values()):
            shutil.copyfile(models / name, folder / name)
        write_record(folder / CARD, **asdict(card))
        return cls(folder)

    @cached_property
    def card(self) -> Card:
        record = read_record(self.folder / CARD)
        return Card(**{key: value for key, value in record.items() if key != "format_version"})

    def forecaster(self, subject: str) -> Forecaster | None:
        """None if it cannot forecast for the person."""
        files = self.card.files
        file = next(iter(files.values())) if self.card.pooled else files.get(subject)
        if file and file not in self._opened:
            self._opened[file] = load(self.folder / file)
        return self._opened[file] if file and self._opened[file].knows(subject) else None

    def verify(self) -> None:
        whole = all((self.folder / name).is_file() for name in self.card.files.values())
        if not whole or models_id(self.folder, self.card.files) != self.card.id:
            raise InputError(f"{self.folder}: has a missing or damaged model file")

    @cached_property
    def _opened(self) -> dict[str, Forecaster]:
        return {}


def models_id(folder: Path, files: dict[str, str]) -> str:
    digest = hashlib.sha256()
    for name in sorted(set(files.values())):
        digest.update((folder / name).read_bytes())
    return digest.hexdigest()[:12]

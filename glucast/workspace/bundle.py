"""A bundle: one family's trained models in a folder, with a card that describes them."""

import hashlib
import math
import shutil
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from glucast.compat.first_champions import upgrade_card
from glucast.errors import InputError
from glucast.files import file_stem
from glucast.gaps import GapFiller
from glucast.models import Forecaster, load, user_families
from glucast.models.user_families import UserFamily
from glucast.simulator.names import are_simulated, count_of_people
from glucast.workspace import PERSONAL
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json

CARD = "card.json"
GAPS = "gaps"
MAX_CACHED_MODELS = 16


@dataclass(frozen=True, repr=False)
class Card:
    """What a bundle's models are, what they were fitted on, and how they scored.

    The names of the fields are the keys of card.json.
    """

    id: str
    """A hash of the model files."""
    family: str
    pooled: bool
    files: dict[str, str]
    """The name of each subject's model file."""
    data_hash: str
    demo: bool
    """Whether its people are those that a workspace simulates while it has no data."""
    step_min: dict[str, int]
    fitted_until: dict[str, str]
    """The local time of the last slot that it learnt from, for each subject."""
    test_rmse_mgdl: dict[str, dict[str, list[float]]]
    """Its RMSE just after training, and then persistence's, by subject and horizon."""
    own_classes: dict[str, str] = field(default_factory=dict)
    """The class of each user's family in it. The bundle has a copy of each one's file."""

    @property
    def title(self) -> str:
        """The family and the id. Unlike a version's number, this is the same in every workspace."""
        return f"{self.family} {self.id}"

    @property
    def simulated(self) -> bool:
        """Whether all of its people are simulated."""
        return are_simulated(self.files)

    @property
    def people(self) -> str:
        """The number of people in words, such as "6 simulated people"."""
        return count_of_people(len(self.files), self.simulated)

    @property
    def last_day(self) -> str:
        """The date of the latest reading that it learnt from."""
        return max(self.fitted_until.values())[:10]

    def mean_rmse_mgdl(self) -> dict[int, list[float]]:
        """Return its test RMSE and persistence's at each horizon, as means over its people."""
        people = list(self.test_rmse_mgdl.values())
        if not people:
            return {}
        return {
            int(horizon): np.mean([person[horizon] for person in people], axis=0).tolist()
            for horizon in people[0]
        }

    def initial_rmse_mgdl(self, subject: str, horizons_min: list[int]) -> list[float]:
        """Return its test RMSE and persistence's for one person, pooled over several horizons."""
        pairs = [self.test_rmse_mgdl[subject][str(horizon)] for horizon in horizons_min]
        return [math.hypot(*errors) / math.sqrt(len(errors)) for errors in zip(*pairs, strict=True)]


@dataclass(frozen=True)
class Bundle:
    """A folder that holds all that one family needs to forecast, apart from any workspace."""

    folder: Path
    _cached_models: dict[str, Forecaster] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def pack(
        cls, folder: Path, card: Card, models: Path, gap_filler: Callable[[str], GapFiller]
    ) -> Self:
        """Make a bundle in a new folder, from the files in `models` and each one's gap filler."""
        folder.mkdir()
        for name in set(card.files.values()):
            shutil.copyfile(models / name, folder / name)
        if (models / PERSONAL).exists():
            shutil.copytree(models / PERSONAL, folder / PERSONAL, copy_function=shutil.copyfile)
        for name in card.own_classes:
            shutil.copyfile(user_families.declared[name].file, folder / f"{name}.py")
        (folder / GAPS).mkdir()
        for subject in card.files:
            _save_gap_filler(_gap_filler_file(folder, subject), gap_filler(subject))
        write_versioned_json(folder / CARD, **asdict(card), simulated=card.simulated)
        return cls(folder)

    @cached_property
    def card(self) -> Card:
        """The bundle's card, which is read on first use."""
        content = upgrade_card(read_versioned_json(self.folder / CARD))
        return Card(**{key.name: content[key.name] for key in fields(Card) if key.name in content})

    @property
    def user_families(self) -> dict[str, UserFamily]:
        """The bundle's copies of the user's families, as they were when it was trained."""
        return {
            name: UserFamily(self.folder / f"{name}.py", class_name)
            for name, class_name in self.card.own_classes.items()
        }

    @property
    def why_unusable(self) -> str | None:
        """The reason why a change to the user's code keeps the bundle from being used, if any.

        A workspace runs only the files that params.yaml names, and never the bundle's copies.
        """
        title = self.card.title
        for name, copy in self.user_families.items():
            current = user_families.declared.get(name)
            if current is None or current.class_name != copy.class_name:
                return f"{title} needs the class of {name}, which params.yaml does not name"
            if current.code_hash() != copy.code_hash():
                return f"{title} was trained with another version of {current.file.name}"
        return None

    def forecaster(self, subject: str) -> Forecaster | None:
        """Load the model for a person, or return None if the bundle cannot forecast for them."""
        file = model_file(self.card.files, subject, self.card.pooled)
        if file is None:
            return None
        if file not in self._cached_models:
            if len(self._cached_models) >= MAX_CACHED_MODELS:
                self._cached_models.clear()
            self._cached_models[file] = load(self.folder / file)
        model = self._cached_models[file]
        return model if model.knows(subject) else None

    def gap_filler(self, subject: str) -> GapFiller | None:
        """Load a person's gap filler, or return None if the bundle has none for them."""
        path = _gap_filler_file(self.folder, subject)
        if not path.exists():
            return None
        with np.load(path) as file:
            return GapFiller(file["training_mgdl"], int(file["step_min"]), int(file["longest_min"]))

    def verify(self) -> None:
        """Raise an error unless the model files are all there, and still have the card's hash."""
        all_exist = all((self.folder / name).is_file() for name in self.card.files.values())
        if not all_exist or models_id(self.folder, self.card.files) != self.card.id:
            raise InputError(f"{self.folder}: has a missing or damaged model file")


def model_file(files: dict[str, str], subject: str, pooled: bool) -> str | None:
    """Pick a person's model from the files by subject. A pooled family has one for everyone."""
    return next(iter(files.values()), None) if pooled else files.get(subject)


def models_id(folder: Path, files: dict[str, str]) -> str:
    """Hash a family's model files, to give the id of a bundle that holds them."""
    paths = [folder / name for name in sorted(set(files.values()))]
    paths += sorted((folder / PERSONAL).glob("[!.]*.npz"))
    digest = hashlib.sha256()
    for path in paths:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _save_gap_filler(path: Path, gap_filler: GapFiller) -> None:
    np.savez_compressed(
        path,
        training_mgdl=gap_filler.training_mgdl,
        step_min=gap_filler.step_min,
        longest_min=gap_filler.longest_min,
        allow_pickle=False,
    )


def _gap_filler_file(folder: Path, subject: str) -> Path:
    return folder / GAPS / f"{file_stem(subject)}.npz"

"""A blend of other families: a weighted mean of their forecasts.

    minimise w' (C + penalty I) w,    with w >= 0 and sum(w) = 1

C holds the mean products of the members' errors, on forecasts for days that they were not fitted
on. The penalty shares the weight among members that are about as good as each other. The model
keeps C rather than w, so a person whom some members do not know gets the best blend of the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
import scipy
from pydantic import Field, field_validator

from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.installation import require_packages
from glucast.models import FAMILIES, family
from glucast.models.interface.forecaster import Forecaster, Paths, Range
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.storage import APART, FOLDER, State
from glucast.models.members import packed, read_members, unpacked
from glucast.recording import Recording
from glucast.windows import SplitSettings, Windows, validation_start

OWN_MEMBERS = ("arx", "gbm", "neural", "pretrained")
FOLDS = 4

Unseen = Sequence[Mapping[str, Forecasts]]
"""For each person, each family's forecasts from the same origins."""


@dataclass(repr=False)
class Members:
    inside: list[Forecaster]
    files: dict[str, Path]
    """By subject: where their personal members are, if those are kept apart."""
    latest: dict[str, list[Forecaster]] = field(default_factory=dict)

    def of(self, subject: str) -> list[Forecaster]:
        if subject in self.files and subject not in self.latest:
            self.latest = {subject: read_members(self.files[subject])}
        return [own for own in (*self.inside, *self.latest.get(subject, ())) if own.knows(subject)]


class Ensemble(Forecaster):
    name = "ensemble"
    pooled = True

    members: list[str] = []  # noqa: RUF012 - pydantic copies it.
    """If empty: in the pipeline, its other families, and elsewhere `OWN_MEMBERS`."""
    penalty: float = Field(default=0.02, gt=0)

    @field_validator("members")
    @classmethod
    def _are_other_families(cls, members: list[str]) -> list[str]:
        if len(set(members) - {cls.name}) < len(members):
            raise ValueError("each must be named once, and be another family")
        return members

    def search_space(self) -> dict[str, Range]:
        return {"penalty": Range(0.003, 0.1, log=True)}

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        """Fit each member twice: without the last days, to weigh it, and then on everything."""
        starts = [validation_start(person.recording, SplitSettings()) for person in windows]
        unseen: list[dict[str, Forecasts]] = [{} for _ in windows]
        names = self.members or OWN_MEMBERS
        for name in names:
            early = family(name)().fit(map(Windows.before, windows, starts), seed)
            for person, start, forecasts in zip(windows, starts, unseen, strict=True):
                origins = person.origins[person.origins >= start]
                horizons = person.recording.step_min * person.steps_ahead[::-3]
                forecasts[name] = early.forecasts(person.recording, origins, horizons.tolist())
        return self.blend([family(name)().fit(windows, seed) for name in names], unseen).state

    def blend(
        self, models: Sequence[Forecaster], unseen: Unseen, names: Sequence[str] = ()
    ) -> Self:
        """The ensemble of fitted models. `names` may have more, for `with_members_apart`."""
        names = list(names or dict.fromkeys(model.name for model in models))
        products = _error_products(unseen, names)
        weights = dict(zip(names, self._solve(products), strict=True))
        # Pooled members stay even with no weight: a stranger has only them.
        kept = [model for model in models if model.pooled or weights[model.name] > 0]
        state: State = {"families": np.array(names), "error_products": products}
        return self.with_state(state | packed(kept))

    def with_state(self, state: State) -> Self:
        """Return the fitted ensemble, unless a member needs a package that is not installed."""
        names, products = state["families"].tolist(), state["error_products"]
        weights = dict(zip(names, self._solve(products), strict=True))
        members = [family(name) for name in names if name in FAMILIES]
        kept = [member for member in members if member.pooled or weights[member.name] > 0]
        packages = {package for member in kept for package in member.required_packages}
        require_packages(sorted(packages), "the stored ensemble model")
        return super().with_state(state)

    def with_members_apart(self, files: Mapping[str, str]) -> Self:
        """By subject, the file that has their personal members, from where this will be saved."""
        return self.with_state(self.state | {APART: np.array([*files.items()])}) if files else self

    def save(self, path: str | Path) -> None:
        """Members that were loaded from files apart go into this one, so that it stands alone."""
        if FOLDER not in self.state:
            return super().save(path)
        members = self._unpacked()
        apart = [own for file in members.files.values() for own in read_members(file)]
        state = {key: own for key, own in self.state.items() if key not in (APART, FOLDER)}
        return self.with_state(state | packed([*members.inside, *apart])).save(path)

    def cross_validated(self, unseen: Unseen) -> list[Forecasts]:
        """Each person's blended forecasts, with every day's weights learnt from other days."""
        names = list(dict.fromkeys(name for person in unseen for name in person))
        by_fold = products_by_fold(unseen, names)
        return [self.out_of_fold(person, names, by_fold) for person in unseen]

    def out_of_fold(
        self, person: Mapping[str, Forecasts], names: list[str], by_fold: list[Floats]
    ) -> Forecasts:
        own, members = [names.index(name) for name in person], list(person.values())
        weights = np.array([self._solve(products[np.ix_(own, own)]) for products in by_fold])
        shares = weights[members[0].days % FOLDS].T[:, :, None]
        predicted = np.sum(shares * [member.predicted_mgdl for member in members], axis=0)
        return replace(members[0], predicted_mgdl=predicted, spread_mgdl=_spread(members))

    def blended(self, subject: str, members: Mapping[str, Forecasts]) -> Forecasts:
        """One person's forecasts, from those of each family that `weights` names for them."""
        weights, first = self.weights(subject), next(iter(members.values()))

        def mean(field: str) -> Floats:
            return np.sum([weights[n] * own.arrays[field] for n, own in members.items()], axis=0)

        return Forecasts(
            first.recording,
            first.origins,
            first.horizons_min,
            mean("predicted_mgdl"),
            _spread(list(members.values())),
            responses_mgdl=None if first.responses_mgdl is None else mean("responses_mgdl"),
        )

    def weights(self, subject: str | None = None) -> dict[str, float]:
        """Each family's share of a person's forecasts, or of anyone's whom all members know."""
        names, products = self.state["families"].tolist(), self.state["error_products"]
        if subject is None:
            weighed = zip(names, self._solve(products), strict=True)
            known = {name for name, share in weighed if share > 0 or family(name).pooled}
        else:
            known = {member.name for member in self._members(subject)}
        own = [number for number, name in enumerate(names) if name in known]
        if not own:
            raise InputError(
                f"this ensemble's members are all personal, and were not fitted on {subject!r}"
            )
        shares = self._solve(products[np.ix_(own, own)])
        return {names[number]: float(share) for number, share in zip(own, shares, strict=True)}

    def knows(self, subject: str) -> bool:
        return bool(self._members(subject))

    def was_pretrained_on(self, recording: Recording) -> bool:
        return any(own.was_pretrained_on(recording) for own in self._members(recording.subject))

    def _members(self, subject: str) -> list[Forecaster]:
        return self._unpacked().of(subject)

    def _solve(self, products: Floats) -> Floats:
        # Least squares with the sum only drawn towards 1 has the same answer, up to scale.
        root = np.linalg.cholesky(products + self.penalty * np.eye(len(products))).T
        wanted = np.append(np.zeros(len(root)), 1)
        weights, _ = scipy.optimize.nnls(np.vstack([root, np.ones(len(root))]), wanted)
        return weights / weights.sum()

    def _unpack(self, state: State) -> Members:
        files = {str(who): Path(str(state[FOLDER]), file) for who, file in state.get(APART, ())}
        return Members(unpacked(state), files)

    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        horizons = (recording.step_min * np.arange(1, steps + 1)).tolist()
        members = {
            model.name: model.forecasts(recording, origins, horizons)
            for model in self._members(recording.subject)
        }
        blend = self.blended(recording.subject, members)
        return Paths(blend.predicted_mgdl, blend.spread_mgdl)


def products_by_fold(unseen: Unseen, names: list[str]) -> list[Floats]:
    return [_error_products(unseen, names, without_fold=fold) for fold in range(FOLDS)]


def _spread(members: Sequence[Forecasts]) -> Floats | None:
    spreads = [member.spread_mgdl for member in members if member.spread_mgdl is not None]
    return np.mean(spreads, axis=0) if spreads else None


def _error_products(unseen: Unseen, names: list[str], without_fold: int | None = None) -> Floats:
    """C, with each person and horizon scaled to count alike."""
    total, count = np.zeros((len(names), len(names))), 0
    for person in unseen:
        first = next(iter(person.values()))
        # A member that failed for someone is charged with the errors of persistence.
        held = first.persistence
        errors = np.stack([person.get(name, held).errors_mgdl for name in names], axis=-1)
        for horizon in errors[first.days % FOLDS != without_fold].swapaxes(0, 1):
            rows = horizon[np.isfinite(horizon).all(axis=1)]
            if len(rows):
                total += rows.T @ rows / max(np.mean(rows**2, axis=0).min(), 1)
                count += len(rows)
    if not count and without_fold is None:
        raise FitError("there is no unseen reading to weigh the members on")
    return total / max(count, 1)


FAMILY = Ensemble

"""The ensemble: a weighted mean of other families' forecasts.

    g(t + k) = the sum of w_i g_i(t + k),    with w >= 0 and sum(w) = 1

`glucast.models.blending` finds w from C, the products of the members' validation errors. The model
stores C as well as w, so a person whom some members do not know gets the best blend of the rest.

`fit_to_members` is the ensemble's only fit. The pipeline calls it with the members that its earlier
stages have made. `fit`, for use outside the pipeline, first trains members and then calls it.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, field_validator

from glucast.arrays import Ints
from glucast.errors import FitError, InputError
from glucast.installation import require_packages
from glucast.models import FAMILIES, family
from glucast.models.blending import MemberForecasts, error_products, solve_weights, weighted_mean
from glucast.models.interface.forecaster import Forecaster, Paths, Range
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.storage import FOLDER_KEY, LINKED_FILES_KEY, State
from glucast.models.members import pack_members, packed_families, read_members, unpack_members
from glucast.recording import Recording
from glucast.windows import SplitSettings, Windows, validation_start

DEFAULT_MEMBERS = ("arx", "gbm", "neural", "pretrained")


@dataclass(repr=False)
class MemberStore:
    """An ensemble's fitted members: those in its own file, and those in a file for each person."""

    embedded: list[Forecaster]
    personal_files: dict[str, Path]
    loaded: dict[str, list[Forecaster]] = field(default_factory=dict)
    """Only the latest person's members stay in memory, since a cohort may be large."""

    def members_for(self, subject: str) -> list[Forecaster]:
        """Return the members that can forecast for a person."""
        if subject in self.personal_files and subject not in self.loaded:
            self.loaded = {subject: read_members(self.personal_files[subject])}
        candidates = [*self.embedded, *self.loaded.get(subject, [])]
        return [member for member in candidates if member.knows(subject)]


class Ensemble(Forecaster):
    """A pooled forecaster that blends other families, whether they are pooled or personal."""

    name = "ensemble"
    pooled = True

    members: list[str] = []  # noqa: RUF012 - pydantic copies it.
    """The families to blend. If none is named, the pipeline takes all its other families, and
    `fit` takes `DEFAULT_MEMBERS`."""
    penalty: float = Field(default=0.02, gt=0)
    """How strongly the weights are drawn towards being equal."""

    @field_validator("members")
    @classmethod
    def _require_distinct_other_families(cls, members: list[str]) -> list[str]:
        if cls.name in members or len(set(members)) < len(members):
            raise ValueError("each must be named once, and be another family")
        return members

    def search_space(self) -> dict[str, Range]:
        """Return the range of the penalty."""
        return {"penalty": Range(0.003, 0.1, log=True)}

    def fit_to_members(
        self,
        families: Sequence[str],
        validation: Sequence[MemberForecasts],
        models: Sequence[Forecaster],
    ) -> Self:
        """Return the ensemble of these families, weighted by each person's validation forecasts.

        `models` are the fitted members to store inside it. Personal members may be left out, and
        then be attached by `with_personal_files`.
        """
        products = error_products(validation, families)
        if products is None:
            raise FitError("there is no unseen reading to weigh the members on")
        state: State = {"families": np.array(families), "error_products": products}
        weights = self._best_weights(state, families)
        # A pooled member stays even with no weight, since only those can forecast for a new person.
        members = [model for model in models if model.pooled or weights[model.name] > 0]
        return self.with_state(state | pack_members(members))

    def with_personal_files(self, files: Mapping[str, str]) -> Self:
        """Return a copy that finds each person's members in a file, relative to its own file."""
        if not files:
            return self
        return self.with_state(self.state | {LINKED_FILES_KEY: np.array(list(files.items()))})

    def with_state(self, state: State) -> Self:
        """Return the fitted ensemble, after checking that its members' packages are installed.

        The check is made here because the members are not loaded until the first forecast.
        """
        if "member_weights" not in state:
            state = state | self._member_weights(state)
        packages: set[str] = set()
        for name in state["member_families"].tolist():
            if name in FAMILIES:  # Importing a user's family would run their code.
                packages.update(family(name).required_packages)
        require_packages(sorted(packages), "the stored ensemble model")
        return super().with_state(state)

    def weights(self, subject: str | None = None) -> dict[str, float]:
        """Return each family's weight for a person, or else for anyone whom all members know."""
        families = self.state["member_families"].tolist()
        if subject is not None:
            usable_families = {member.name for member in self._members_for(subject)}
            if not usable_families:
                raise InputError(
                    f"this ensemble's members are all personal, and were not fitted on {subject!r}"
                )
            if usable_families != set(families):
                return self._best_weights(self.state, usable_families)
        return dict(zip(families, self.state["member_weights"].tolist(), strict=True))

    def blend(self, subject: str, members: MemberForecasts) -> Forecasts:
        """Return a person's forecasts, given those of each family that `weights` names for them."""
        return weighted_mean(members, self.weights(subject))

    def knows(self, subject: str) -> bool:
        """Return whether any member can forecast for a person."""
        return bool(self._members_for(subject))

    def was_pretrained_on(self, recording: Recording) -> bool:
        """Return whether any member was pre-trained on the person's readings."""
        members = self._members_for(recording.subject)
        return any(member.was_pretrained_on(recording) for member in members)

    def save(self, path: str | Path) -> None:
        """Write the model as one file, embedding any members that it links to in personal files."""
        if FOLDER_KEY not in self.state:
            super().save(path)
            return
        store: MemberStore = self._unpacked()
        members = list(store.embedded)
        for file in store.personal_files.values():
            members += read_members(file)
        state = {
            key: array
            for key, array in self.state.items()
            if key not in (LINKED_FILES_KEY, FOLDER_KEY)
        }
        self.with_state(state | pack_members(members)).save(path)

    def _member_weights(self, state: State) -> State:
        """Return the weights for a person whom all members know, as entries of the state.

        They follow from C, but storing them spares most forecasts the slow import of the solver.
        """
        all_weights = self._best_weights(state, state["families"].tolist())
        weighted_families = [name for name, weight in all_weights.items() if weight > 0]
        weights = self._best_weights(state, {*weighted_families, *packed_families(state)})
        return {
            "member_families": np.array(list(weights)),
            "member_weights": np.array(list(weights.values())),
        }

    def _best_weights(self, state: State, families: Collection[str]) -> dict[str, float]:
        """Return the weights of the best blend of some of the families that C covers."""
        all_families = state["families"].tolist()
        rows = [row for row, name in enumerate(all_families) if name in families]
        weights = solve_weights(state["error_products"][np.ix_(rows, rows)], self.penalty)
        return {all_families[row]: float(w) for row, w in zip(rows, weights, strict=True)}

    def _members_for(self, subject: str) -> list[Forecaster]:
        return self._unpacked().members_for(subject)

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        families = self.members or DEFAULT_MEMBERS
        validation = _validation_forecasts(families, windows, seed)
        models = [family(name)().fit(windows, seed) for name in families]
        return self.fit_to_members(families, validation, models).state

    def _unpack(self, state: State) -> MemberStore:
        personal_files = {
            str(subject): Path(str(state[FOLDER_KEY]), file)
            for subject, file in state.get(LINKED_FILES_KEY, ())
        }
        return MemberStore(unpack_members(state), personal_files)

    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        horizons_min = (recording.step_min * np.arange(1, steps + 1)).tolist()
        members = {
            model.name: model.forecasts(recording, origins, horizons_min)
            for model in self._members_for(recording.subject)
        }
        forecasts = self.blend(recording.subject, members)
        return Paths(forecasts.predicted_mgdl, forecasts.spread_mgdl)


def _validation_forecasts(
    families: Sequence[str], windows: Sequence[Windows], seed: int
) -> list[dict[str, Forecasts]]:
    """Fit each family without everyone's last days, and return its forecasts for those days."""
    starts = [validation_start(person.recording, SplitSettings()) for person in windows]
    validation: list[dict[str, Forecasts]] = [{} for _ in windows]
    for name in families:
        model = family(name)().fit(map(Windows.before, windows, starts), seed)
        for person, start, forecasts in zip(windows, starts, validation, strict=True):
            origins = person.origins[person.origins >= start]
            # Every third step, counted back from the last, is enough to weigh the members.
            horizons_min = person.recording.step_min * person.steps_ahead[::-3]
            forecasts[name] = model.forecasts(person.recording, origins, horizons_min.tolist())
    return validation


FAMILY = Ensemble

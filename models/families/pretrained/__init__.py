"""The shipped model: a network trained on public studies, with a head that adapts to each person.

    change at each knot = network(x) + head(the person's past) . basis(x)

It needs no fitting. `glucast pretrain` makes the weights, and CREDITS.md names the studies.
"""

from collections.abc import Sequence
from pathlib import Path

from pydantic import Field

from glucast.arrays import Ints
from glucast.errors import InputError
from glucast.models.families.pretrained.gaps import adjust_for_gaps
from glucast.models.families.pretrained.head import PersonalisedNetwork
from glucast.models.families.pretrained.overlap import matches_any_hash
from glucast.models.interface.forecaster import Forecaster, Paths
from glucast.models.interface.pooled import interpolate_knots
from glucast.models.interface.storage import State, read_model
from glucast.recording import Recording
from glucast.windows import Windows

SHIPPED = Path(__file__).with_name("weights.npz")


class Pretrained(Forecaster):
    """The pre-trained forecaster, which loads its weights when it is first used."""

    name = "pretrained"
    pooled = True

    weights: str | None = Field(default=None, min_length=1)
    """A file that `glucast pretrain` wrote, in place of the shipped one."""

    @property
    def state(self) -> State:
        """The network's weights and its intervals, as arrays by name."""
        if self._state is None:
            self._state = self._fit(windows=[], seed=0)
        return self._state

    def was_pretrained_on(self, recording: Recording) -> bool:
        """Say whether any of these readings were among those that the network was trained on."""
        return matches_any_hash(recording, self.state["trace_hashes"])

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        return read_weights(Path(self.weights or SHIPPED))

    def _unpack(self, state: State) -> PersonalisedNetwork:
        return PersonalisedNetwork(state)

    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        changes_mgdl, spread_mgdl = self._unpacked().forecast(recording, origins)
        paths = interpolate_knots(self, recording, origins, steps, changes_mgdl, spread_mgdl)
        glucose_mgdl = adjust_for_gaps(self, recording, origins, paths.glucose_mgdl)
        return Paths(glucose_mgdl, paths.spread_mgdl)


def read_weights(path: Path) -> State:
    """Read the state from a file that `glucast pretrain` wrote, and refuse any other model."""
    family, _, state = read_model(path)
    if family != Pretrained.name:
        raise InputError(f"{path}: holds a {family} model. Name a file from `glucast pretrain`")
    return state


FAMILY = Pretrained

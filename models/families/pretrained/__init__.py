"""A network that was trained on public studies, with a head that learns each person as it goes.

    change at each knot = network(x) + head(the person's own past) . basis(x)

It needs no fitting. `glucast pretrain` makes the weights, and CREDITS.md names the studies.
"""

from collections.abc import Sequence
from pathlib import Path

from pydantic import Field

from glucast.arrays import Ints
from glucast.errors import InputError
from glucast.models.families.pretrained.gaps import through_gaps
from glucast.models.families.pretrained.head import Learner
from glucast.models.families.pretrained.overlap import holds_any
from glucast.models.interface.forecaster import Forecaster, Paths
from glucast.models.interface.pooled import between_knots
from glucast.models.interface.storage import State, read_model
from glucast.recording import Recording
from glucast.windows import Windows

SHIPPED = Path(__file__).with_name("weights.npz")


class Pretrained(Forecaster):
    name = "pretrained"
    pooled = True

    weights: str | None = Field(default=None, min_length=1)
    """A file that `glucast pretrain` wrote, in place of the shipped one."""

    @property
    def state(self) -> State:
        if self._state is None:
            self._state = self._fit([], 0)
        return self._state

    def was_pretrained_on(self, recording: Recording) -> bool:
        return holds_any(recording, self.state["trace_hashes"])

    def _fit(self, windows: Sequence[Windows], seed: int) -> State:
        return read_weights(Path(self.weights or SHIPPED))

    def _unpack(self, state: State) -> Learner:
        return Learner(state)

    def _forecast(self, state: State, recording: Recording, origins: Ints, steps: int) -> Paths:
        at_knots = self._unpacked().forecast(recording, origins)
        paths, spread = between_knots(self, recording, origins, steps, *at_knots)
        return Paths(through_gaps(self, recording, origins, paths), spread)


def read_weights(path: Path) -> State:
    family, _, state = read_model(path)
    if family != Pretrained.name:
        raise InputError(f"{path}: holds a {family} model. Name a file from `glucast pretrain`")
    return state


FAMILY = Pretrained

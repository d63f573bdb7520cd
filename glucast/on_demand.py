"""Going through a cohort with one person in memory at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

Item = TypeVar("Item")

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""The built-in `map`, or one that spreads the work over processes. Results keep their order."""


@dataclass(frozen=True, repr=False, eq=False)
class OnDemand(Sequence[Item]):
    """A sequence that makes an item from its key each time that it is asked, and keeps none."""

    make: Callable[[Any], Item]
    keys: Sequence[Any]

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[Item]:
        return map(self.make, self.keys)

    def __getitem__(self, place: Any) -> Any:
        keys = self.keys[place]
        return OnDemand(self.make, keys) if isinstance(place, slice) else self.make(keys)

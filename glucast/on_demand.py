"""A lazy sequence, for going through a cohort with one person in memory at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

Item = TypeVar("Item")

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""The built-in `map`, or one that shares the work among processes. Results keep their order."""


@dataclass(frozen=True, repr=False, eq=False)
class OnDemand(Sequence[Item]):
    """A sequence whose items are `make(key)`. Each is made anew when it is used, and not kept."""

    make: Callable[[Any], Item]
    keys: Sequence[Any]

    def __len__(self) -> int:
        return len(self.keys)

    def __iter__(self) -> Iterator[Item]:
        return map(self.make, self.keys)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return OnDemand(self.make, self.keys[index])
        return self.make(self.keys[index])

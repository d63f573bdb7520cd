"""Predicting with a LightGBM model in NumPy, straight from its text format.

That format gives each tree a few lines such as `threshold=0.5 1.25`, with a number for each split
or each leaf. This covers what `gbm` makes: regression trees, with no missing values, and with at
most one categorical feature.
"""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from glucast.arrays import Floats, Ints


@dataclass(frozen=True, repr=False)
class Forest:
    """All of a model's trees in flat arrays. Nodes are numbered splits first, and then leaves."""

    roots: Ints
    features: Ints
    thresholds: Floats
    left_children: Ints
    right_children: Ints
    leaf_values: Floats
    categorical_splits: Ints
    left_categories: list[int]
    """For each categorical split, a number whose bit N is set if category N goes left."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a model that `Booster.model_to_string` wrote."""
        leaf_counts = _numbers(text, "num_leaves", int)
        split_counts = leaf_counts - 1
        first_splits = split_counts.cumsum() - split_counts
        first_leaves = split_counts.sum() + leaf_counts.cumsum() - leaf_counts

        def children(key: str) -> Ints:
            # Within its tree, a child is split N, or else leaf N written as -N - 1.
            child = _numbers(text, key, int)
            as_split = first_splits.repeat(split_counts) + child
            as_leaf = first_leaves.repeat(split_counts) - child - 1
            return np.where(child >= 0, as_split, as_leaf)

        return cls(
            roots=np.where(split_counts > 0, first_splits, first_leaves),
            features=_numbers(text, "split_feature", int),
            thresholds=_numbers(text, "threshold", float),
            left_children=children("left_child"),
            right_children=children("right_child"),
            leaf_values=_numbers(text, "leaf_value", float),
            categorical_splits=np.flatnonzero(_numbers(text, "decision_type", int) & 1),
            left_categories=_left_categories(text),
        )

    def predict(self, row: Floats) -> float:
        """Return the sum of the trees' outputs for one row of features."""
        goes_left = row[self.features] <= self.thresholds
        if self.left_categories:
            category = int(row[self.features[self.categorical_splits[0]]])
            goes_left[self.categorical_splits] = [
                (bits >> category) & 1 for bits in self.left_categories
            ]

        split_count = len(self.features)
        nodes = self.roots.copy()
        while (is_split := nodes < split_count).any():
            splits = nodes[is_split]
            nodes[is_split] = np.where(
                goes_left[splits], self.left_children[splits], self.right_children[splits]
            )
        # Unlike `sum`, `cumsum` adds in order, as LightGBM does, and so it rounds in the same way.
        return float(self.leaf_values[nodes - split_count].cumsum()[-1])


def _lines(text: str, key: str) -> list[str]:
    """Return what follows `key=` in each tree that has such a line."""
    return re.findall(f"\n{key}=(.*)", text)


def _numbers(text: str, key: str, dtype: type) -> NDArray[Any]:
    """Return the numbers under a key, from all the trees in order."""
    return np.fromstring(" ".join(_lines(text, key)).strip(), dtype, sep=" ")


def _left_categories(text: str) -> list[int]:
    """Return the bit set of each categorical split, which the text has as 32-bit words."""
    bit_sets = []
    for boundaries, words in zip(
        _lines(text, "cat_boundaries"), _lines(text, "cat_threshold"), strict=True
    ):
        tree_words = [int(word) for word in words.split()]
        for start, end in pairwise(map(int, boundaries.split())):
            bit_sets.append(sum(word << (32 * n) for n, word in enumerate(tree_words[start:end])))
    return bit_sets

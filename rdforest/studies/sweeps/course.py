"""A course in time, indexed so that a summary need not read all its records again."""

from functools import cached_property

import numpy as np

from rdforest.arrays import Array, Integers

# So many records make a block.
_BLOCK = 16


class Course:
    """`values` is (records, members). Each method gives an entry for each member."""

    def __init__(self, values: Array) -> None:
        self.values, self._members = values, np.arange(values.shape[1])
        self._ranges: dict[tuple[int, int], tuple[Array, Array]] = {}

    @cached_property
    def _highs(self) -> Array:
        firsts = range(0, len(self.values), _BLOCK)
        return np.array([self.values[first : first + _BLOCK].max(axis=0) for first in firsts])

    @cached_property
    def highest(self) -> Array:
        return np.asarray(self._highs.max(axis=0))

    def top(self) -> Integers:
        """The first record that is the highest."""
        records = self._records(self._highs.argmax(axis=0))
        return np.asarray(
            records[self.values[records, self._members].argmax(axis=0), self._members]
        )

    def last_above(self, levels: Array | float) -> Integers:
        """The last record above the level, or −1."""
        above = self._highs > levels
        records = self._records(len(above) - 1 - above[::-1].argmax(axis=0))
        return np.asarray(
            np.where(self.values[records, self._members] > levels, records, -1).max(0)
        )

    def range(self, first: int, stop: int) -> tuple[Array, Array]:
        """The least and the greatest of those records."""
        if (first, stop) not in self._ranges:
            whole = slice(-(-first // _BLOCK), stop // _BLOCK)
            parts = [self.values[first:stop]]
            if whole.start < whole.stop:
                edges = (slice(first, whole.start * _BLOCK), slice(whole.stop * _BLOCK, stop))
                parts = [self._highs[whole], *(self.values[each] for each in edges)]
            high = np.max([each.max(axis=0, initial=-np.inf) for each in parts], axis=0)
            self._ranges[first, stop] = self.values[first:stop].min(axis=0, initial=np.inf), high
        return self._ranges[first, stop]

    def _records(self, blocks: Integers) -> Integers:
        """A column for each member, with the records of its block."""
        records = blocks * _BLOCK + np.arange(_BLOCK)[:, None]
        return np.asarray(np.minimum(records, len(self.values) - 1))

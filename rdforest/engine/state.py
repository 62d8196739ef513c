"""The species' fields in memory."""

from itertools import count
from math import prod

import numpy as np

from rdforest.arrays import Array

_CACHE_LINE, _PAGE = 64, 4096
# Fields that start at the same place in a page compete for the same few lines of the cache.
_STAGGER = count(step=7 * _CACHE_LINE)


def aligned_zeros(*shape: int, dtype: type = np.float64) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two.

    There is a line of zeros on either side, which a stencil may read.
    """
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _PAGE + 2 * _CACHE_LINE, dtype=np.uint8)
    skip = _CACHE_LINE + (next(_STAGGER) - raw.ctypes.data) % _PAGE
    return raw[skip : skip + size].view(dtype).reshape(shape)


class Spare:
    """One field that all states share.

    A transport step writes to it and then trades places with it. So nothing is copied, and a
    step that fails leaves the state as it was.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.field = aligned_zeros(*shape)
        self.address = self.field.ctypes.data


class State:
    """One field for each species, and their addresses for the generated code."""

    def __init__(self, species: int, spare: Spare) -> None:
        self._spare = spare
        self._fields = [aligned_zeros(*spare.field.shape) for _ in range(species)]
        self.addresses = np.array([field.ctypes.data for field in self._fields], dtype=np.int64)

    def __len__(self) -> int:
        return len(self._fields)

    def __getitem__(self, species: int) -> Array:
        return self._fields[species]

    @property
    def spare(self) -> Array:
        return self._spare.field

    def take_spare(self, species: int) -> None:
        spare = self._spare
        self._fields[species], spare.field = spare.field, self._fields[species]
        self.addresses[species], spare.address = spare.address, int(self.addresses[species])

    def replacing(self, species: int, field: Array) -> "State":
        """A state to read from, which shares all fields with this one but that of one species."""
        other = State(0, self._spare)
        other._fields, other.addresses = self._fields.copy(), self.addresses.copy()
        other._fields[species], other.addresses[species] = field, field.ctypes.data
        return other

    def copy_from(self, other: "State") -> None:
        for mine, theirs in zip(self._fields, other._fields, strict=True):
            mine[...] = theirs

    def swap(self, other: "State") -> None:
        self._fields, other._fields = other._fields, self._fields
        self.addresses, other.addresses = other.addresses, self.addresses

"""The species' fields in memory."""

from math import prod

import numpy as np

from rdforest.arrays import Array


def aligned_zeros(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    raw = np.zeros(prod(shape) + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + prod(shape)].reshape(shape)


class Pool:
    """Room for some copies of the state, and one spare field.

    A transport step writes to the spare and then trades places with it. So nothing is copied,
    and a step that fails leaves the state as it was.
    """

    def __init__(self, shape: tuple[int, int], species: int, copies: int) -> None:
        self.flat = aligned_zeros(copies * species + 1, prod(shape))
        self.fields = list(self.flat.reshape(-1, *shape))
        self.spare = copies * species


class State:
    """One field for each species, held in the rows `rows` of a pool."""

    def __init__(self, pool: Pool, first: int, species: int) -> None:
        self.pool = pool
        self.rows = np.arange(first, first + species, dtype=np.int64)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, species: int) -> Array:
        return self.pool.fields[int(self.rows[species])]

    @property
    def spare(self) -> Array:
        return self.pool.fields[self.pool.spare]

    def take_spare(self, species: int) -> None:
        self.rows[species], self.pool.spare = self.pool.spare, int(self.rows[species])

    def copy_from(self, other: "State") -> None:
        for species in range(len(self)):
            self[species][...] = other[species]

    def swap(self, other: "State") -> None:
        self.rows, other.rows = other.rows, self.rows

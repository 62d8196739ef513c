"""Taking a step of any method in tableaus.py on the whole operator."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.compiled import Stencil
from rdforest.engine.context import Context
from rdforest.engine.kernels import runge_kutta as kernel
from rdforest.engine.kernels.layout import SEGMENT, TINY
from rdforest.engine.methods.tableaus import Tableau
from rdforest.engine.state import State

# The segments that one pass works on should fit in so many bytes, a core's share of the cache.
_CACHE_BYTES = 3_000_000
# The fields of one species that a stage reads.
_FIELDS = 6
# A cell is sparse if it has under this share of its species' largest density.
_SPARSE_SHARE = 0.01
OVERALL, GREATEST, SPARSE = range(3)


class Estimate(NamedTuple):
    """Each species has three `errors`: OVERALL in the L2 norm and GREATEST in the maximum norm,
    over that norm of its densities; and the greatest in a SPARSE cell, over that cell's density."""

    admissible: bool
    errors: Array


class RungeKuttaStep:
    """`error` holds the last step's estimate."""

    def __init__(self, context: Context) -> None:
        self._context, species = context, context.problem.model.species
        self._limits, self._noise = np.zeros((len(species), kernel.LIMITS)), [0.0] * len(species)
        self._limits[:, kernel.LEAST] = [each.least for each in species]
        self._fields = np.zeros((_FIELDS, len(species)), dtype=np.int64)
        own = (kernel.EVEN, kernel.ODD, kernel.START_RATE, kernel.ERROR)
        self._buffers = {row: context.new_state() for row in own}
        for row, buffer in self._buffers.items():
            self._fields[row] = buffer.addresses
        self.error = self._buffers[kernel.ERROR]
        segments = -(-context.problem.grid.size // SEGMENT)
        self._reports = np.zeros((segments, len(species), kernel.REPORT_COLUMNS))

    def judge_by(self, largest: Array, noise: Array, growth: float) -> None:
        """Give each species' largest density and the error that rounding alone may cause; and the
        factor beyond which a sparse cell's growth takes it out of the estimate."""
        self._noise = noise.tolist()
        for limits, size in zip(self._limits, largest.tolist(), strict=True):
            limits[kernel.SCALE :] = 1 / max(size, TINY), _SPARSE_SHARE * size, growth

    def __call__(
        self, stencil: Stencil, tableau: Tableau, state: State, result: State, t: float, tau: float
    ) -> Estimate:
        table = _table(tableau).copy()
        table[:, kernel.TIME] = t + tau * tableau.c
        table[:, kernel.MU : kernel.GAMMA + 1] *= tau
        self._fields[kernel.START], self._fields[kernel.RESULT] = state.addresses, result.addresses
        depth, lag = self._blocking(stencil)
        passes = -(-len(table) // depth)
        stencil.refresh()
        data = (stencil.plan, self._fields, table, stencil.works, self._limits, self._reports)
        failed = kernel.runge_kutta(
            self._context.workers, *data, -(-len(table) // passes), lag, phases=2 * passes
        )
        with np.errstate(all="ignore"):
            most, sums = self._reports.max(axis=0).tolist(), self._reports.sum(axis=0).tolist()
        return Estimate(not failed, np.array(list(map(_errors, most, sums, self._noise))))

    def _blocking(self, stencil: Stencil) -> tuple[int, int]:
        """How many stages a pass can take, and by how many segments each must lag."""
        rows, columns = self._context.problem.grid.shape
        lag = -(-stencil.reach * (columns if rows > 1 else 1) // SEGMENT)
        cached = _CACHE_BYTES // (8 * SEGMENT * (self._fields.size + stencil.arrays)) - kernel.RUN
        band = len(self._reports) // self._context.workers
        return max(1, min(cached, (band - 1) // 2) // lag), lag


def _errors(most: list[float], sums: list[float], noise: float) -> tuple[float, float, float]:
    greatest = most[kernel.ABSOLUTE] / max(most[kernel.LARGEST], TINY)
    # The squares overflow for a species that was absent, and are 0 for one that still is.
    usable = 0 < sums[kernel.SQUARES] < math.inf and greatest < 1
    overall = math.sqrt(sums[kernel.ERROR_SQUARES] / sums[kernel.SQUARES]) if usable else greatest
    real = 1 - noise / most[kernel.ABSOLUTE] if most[kernel.ABSOLUTE] > noise else 0.0
    return real * overall, real * greatest, most[kernel.RELATIVE]


@cache
def _table(tableau: Tableau) -> Array:
    """As the kernel takes it, for a step of length 1."""
    table = np.zeros((len(tableau.c), kernel.TABLE_COLUMNS))
    table[:, : kernel.SUMMED] = np.transpose(
        [tableau.c, tableau.nu, tableau.kappa, tableau.mu, tableau.gamma]
    )
    summing = len(table) + 2
    for j in np.flatnonzero((tableau.b != 0) | (tableau.e != 0))[::-1]:
        summing = summing if summing - j < 3 else j
        table[summing, kernel.SUMMED] = 1
        table[summing, kernel.WEIGHTS + summing - j] = tableau.b[j]
        table[summing, kernel.ERROR_WEIGHTS + summing - j] = tableau.e[j]
    return table

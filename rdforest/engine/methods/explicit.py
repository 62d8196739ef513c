"""Taking a step of any method in tableaus.py on the whole operator."""

from functools import cache
from typing import NamedTuple

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.compiled import Stencil
from rdforest.engine.context import Context
from rdforest.engine.kernels import runge_kutta as kernel
from rdforest.engine.kernels.layout import TINY
from rdforest.engine.methods.tableaus import Tableau
from rdforest.engine.state import State

# The rows that one pass works on should fit in so many bytes of a core's cache.
_CACHE_BYTES = 800_000
# The fields of one species that a stage reads.
_FIELDS = 6


class Estimate(NamedTuple):
    """Each species' greatest error: over its largest density, and over that of the same cell."""

    admissible: bool
    absolute: Array
    relative: Array


class RungeKuttaStep:
    """`error` holds the last step's estimate."""

    def __init__(self, context: Context) -> None:
        self._context, species = context, context.problem.model.species
        self._least = np.array([each.least for each in species])
        self._fields = np.zeros((_FIELDS, len(species)), dtype=np.int64)
        own = (kernel.EVEN, kernel.ODD, kernel.START_RATE, kernel.ERROR)
        self._buffers = {row: context.new_state() for row in own}
        for row, buffer in self._buffers.items():
            self._fields[row] = buffer.addresses
        self.error = self._buffers[kernel.ERROR]
        self._reports = np.zeros((context.workers, len(species), kernel.REPORT_COLUMNS), np.int64)

    def __call__(
        self, stencil: Stencil, tableau: Tableau, states: tuple[State, State], t: float, tau: float,
        growth: float,
    ) -> Estimate:  # fmt: skip
        """From the first of the states to the second.

        The relative error leaves out the cells that grow by more than the factor `growth`.
        """
        table = _table(tableau).copy()
        table[:, kernel.TIME] = t + tau * tableau.c
        table[:, [kernel.MU, kernel.GAMMA]] *= tau
        self._fields[kernel.START], self._fields[kernel.RESULT] = (s.addresses for s in states)
        rows, columns = self._context.problem.grid.shape
        workers = min(self._context.workers, rows)
        row_bytes = 8 * columns * (self._fields.size + stencil.arrays)
        depth = max(1, min(_CACHE_BYTES // row_bytes - 2, rows // workers // 2) // stencil.reach)
        passes = -(-len(table) // depth)
        self._reports.fill(0)
        stencil.refresh()
        data = (stencil.plan, self._fields, table, stencil.works, self._least, growth)
        failed = kernel.runge_kutta(
            workers, *data, self._reports, -(-len(table) // passes), phases=2 * passes
        )
        sizes = self._reports.max(axis=0).view(np.float64)
        with np.errstate(all="ignore"):
            absolute = sizes[:, kernel.ABSOLUTE] / np.maximum(sizes[:, kernel.LARGEST], TINY)
        return Estimate(not failed, absolute, sizes[:, kernel.RELATIVE])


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

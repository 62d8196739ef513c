"""Taking a step of any method in tableaus.py on the whole operator."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from rdforest.arrays import Array, Integers
from rdforest.engine.codegen import updates as kernel
from rdforest.engine.compiled import Stencil
from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import SEGMENT, TINY
from rdforest.engine.methods.tableaus import Tableau
from rdforest.engine.state import State

# The states that a step uses. Stage j is in _EVEN or _ODD.
_START, _RESULT, _EVEN, _ODD, _START_RATE, _ERROR, _STATES = range(7)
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
        species = context.problem.model.species
        self._limits, self._noise = np.zeros((len(species), kernel.LIMITS)), [0.0] * len(species)
        self._limits[:, kernel.LEAST] = [each.least for each in species]
        self._addresses = np.zeros((_STATES, len(species)), dtype=np.int64)
        self._buffers = [context.new_state() for _ in range(_EVEN, _STATES)]
        self._addresses[_EVEN:] = [each.addresses for each in self._buffers]
        self.error = self._buffers[_ERROR - _EVEN]
        segments = -(-context.problem.grid.size // SEGMENT)
        self._reports = np.zeros((segments, len(species), kernel.REPORTS))

    def judge_by(self, largest: Array, noise: Array, growth: float) -> None:
        """Give each species' largest density and the error that rounding alone may cause; and the
        factor beyond which a sparse cell's growth takes it out of the estimate."""
        self._noise = noise.tolist()
        for limits, size in zip(self._limits, largest.tolist(), strict=True):
            limits[kernel.SCALE :] = 1 / max(size, TINY), _SPARSE_SHARE * size, growth

    def __call__(
        self, stencil: Stencil, tableau: Tableau, state: State, result: State, t: float, tau: float
    ) -> Estimate:
        table, states = _tables(tableau, self._limits.size)
        numbers = table.copy()
        numbers[:, kernel.TIME] = t + tau * tableau.c
        numbers[:, kernel.MU : kernel.GAMMA + 1] *= tau
        numbers[-1, kernel.STAGE_NUMBERS :] = self._limits.ravel()
        self._addresses[_START], self._addresses[_RESULT] = state.addresses, result.addresses
        stencil(self._addresses[states].reshape(len(table), -1), numbers, self._reports)
        with np.errstate(all="ignore"):
            most, sums = self._reports.max(axis=0).tolist(), self._reports.sum(axis=0).tolist()
        admissible = not any(each[kernel.FAILED] for each in sums)
        return Estimate(admissible, np.array(list(map(_errors, most, sums, self._noise))))


def _errors(most: list[float], sums: list[float], noise: float) -> tuple[float, float, float]:
    greatest = most[kernel.ABSOLUTE] / max(most[kernel.LARGEST], TINY)
    # The squares overflow for a species that was absent, and are 0 for one that still is.
    usable = 0 < sums[kernel.SQUARES] < math.inf and greatest < 1
    overall = math.sqrt(sums[kernel.ERROR_SQUARES] / sums[kernel.SQUARES]) if usable else greatest
    real = 1 - noise / most[kernel.ABSOLUTE] if most[kernel.ABSOLUTE] > noise else 0.0
    return real * overall, real * greatest, most[kernel.RELATIVE]


@cache
def _tables(tableau: Tableau, limits: int) -> tuple[Array, Integers]:
    """For each stage, the kernel's numbers in a step of length 1, and the states for its fields."""
    table = np.zeros((len(tableau.c), kernel.STAGE_NUMBERS + limits))
    table[:, : kernel.OPENING] = np.transpose(
        [tableau.c, tableau.nu, tableau.kappa, tableau.mu, tableau.gamma]
    )
    table[0, kernel.OPENING] = table[-1, kernel.CLOSING] = 1
    summing = len(table) + 2
    for j in np.flatnonzero((tableau.b != 0) | (tableau.e != 0))[::-1]:
        summing = summing if summing - j < 3 else j
        table[summing, kernel.SUMMING] = 1
        table[summing, kernel.WEIGHTS + summing - j] = tableau.b[j]
        table[summing, kernel.ERROR_WEIGHTS + summing - j] = tableau.e[j]
    stages = [_START, _START, *((_ODD, _EVEN)[j % 2] for j in range(len(table)))]
    fixed = (_START, _START_RATE, _RESULT, _ERROR)
    return table, np.array(
        [(stages[j + 1], stages[j], stages[j + 2], *fixed) for j in range(len(table))]
    )

"""Gaussian elimination, written out for one pattern of zeros."""

from collections.abc import Sequence

from rdforest.engine.codegen.loop import Loop

Matrix = dict[tuple[int, int], str]


class Factors:
    """The LU factors of a matrix whose missing entries are zero.

    There is no pivoting. That keeps the code free of branches, and an absent species exactly
    absent. A pivot of I − στJ vanishes only for a step far too long, which is then redone.
    """

    def __init__(self, loop: Loop, matrix: Matrix, size: int) -> None:
        self._loop, self._size = loop, size
        self._lu = lu = dict(matrix)
        for k in range(size):
            lu[k, k] = loop.let("1.0 / {}", lu[k, k])
            for i in (i for i in range(k + 1, size) if (i, k) in lu):
                lu[i, k] = loop.let("{} * {}", lu[i, k], lu[k, k])
                for j in (j for j in range(k + 1, size) if (k, j) in lu):
                    lu[i, j] = loop.let("{} - {} * {}", lu.get((i, j), "0.0"), lu[i, k], lu[k, j])

    def solve(self, right: Sequence[str]) -> list[str]:
        x = list(right)
        for i in range(self._size):
            self._eliminate(x, i, range(i))
        for i in reversed(range(self._size)):
            self._eliminate(x, i, range(i + 1, self._size))
            x[i] = self._loop.let("{} * {}", x[i], self._lu[i, i])
        return x

    def _eliminate(self, x: list[str], i: int, columns: range) -> None:
        for j in columns:
            if (i, j) in self._lu:
                x[i] = self._loop.let("{} - {} * {}", x[i], self._lu[i, j], x[j])

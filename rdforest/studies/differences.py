"""Derivatives by differences of second order, from members that stay within their bounds."""

import numpy as np

from rdforest.arrays import Array


class Stencil:
    """`rows` are the point, and then two neighbours along each input."""

    def __init__(self, point: Array, steps: Array, low: Array, high: Array) -> None:
        steps = np.minimum(steps, high / 4 - low / 4)
        # 0 for a neighbour on each side, or ±1 for both on that side.
        side = 1.0 * (point - steps < low) - (point + steps > high)
        self._offsets = np.where(side, side * [[1], [2]], [[1], [-1]]) * steps
        count = len(point)
        self.rows = np.tile(point, (1 + 2 * count, 1))
        self.rows[1:] += np.vstack([np.diag(each) for each in self._offsets])

    def slopes(self, values: Array) -> Array:
        """From the values at the rows, (input, …). If one neighbour has none, the other serves."""
        a, b = self._offsets.reshape(2, -1, *[1] * (values.ndim - 1))
        first, second = np.split(values[1:] - values[0], 2)
        first, second = first / a, second / b
        both = (first * b - second * a) / (b - a)
        return np.asarray(np.where(np.isnan(both), np.fmax(first, second), both))

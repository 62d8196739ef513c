"""A boundary condition along a run of faces: on a side of the grid, or on the edge of the mask."""

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.engine.context import Context
from rdforest.engine.failure import formula_failure
from rdforest.grid.boundary import Boundary
from rdforest.grid.grid import within
from rdforest.model.evaluate import evaluate
from rdforest.model.model import Formula, Species

# (time, weight) pairs over which boundary data are averaged
Samples = list[tuple[float, float]]


class Border:
    """`places` are the faces' coordinates. `squareness` is the length of border that each stands
    for, over its own: under 1 where a staircase of faces follows a slanting edge."""

    def __init__(
        self, context: Context, species: Species, index: int, side: Boundary,
        places: dict[str, Value], squareness: Value = 1.0,
    ) -> None:  # fmt: skip
        self._context, self._species, self._index = context, species, index
        self.side, self._places, self._squareness = side, places, squareness
        self.width = context.problem.grid.axes[index].spacing

    def diffusive(
        self, inside: dict[str, Value], samples: Samples, wind: Value, central: bool
    ) -> tuple[Value, Value, Value]:
        """The rate at which the cell inside loses, what it gains, and the gain per unit of data.

        `inside` has the values at that cell's centre, and `wind` blows outwards.
        """
        side, width = self.side, self.width
        if side.data is None:
            return (np.maximum(wind, 0) / width if central else 0.0), 0.0, 0.0
        data = sum(weight * self.data(time) for time, weight in samples)
        if side.kind == "influx":
            return 0.0, self._squareness * data / width, 0.0
        own = self._species.name
        if not self._species.carrier:
            # As at any face, so that a reservoir can feed an empty cell when D vanishes there.
            inside = inside | {own: (inside[own] + data) / 2}
        # Over the half cell to the border, the flux out is inner·w − outer·(value on the border).
        inner = outer = 2 * self.value(self._species.diffusivity[self._index], inside, 0.0) / width
        if central:
            inner = np.maximum(inner, wind)
            outer = inner - wind
        elif side.leak:
            inner, outer = inner + np.maximum(wind, 0), outer - np.minimum(wind, 0)
        if side.leak:
            leak = self._squareness * self.value(side.leak, self._places | {"t": inside["t"]}, 0.0)
            share = leak / np.where(leak > 0, leak + outer, 1.0)
            inner, outer = share * inner, share * outer
        return inner / width, outer / width * data, outer / width

    def data(self, t: float) -> Value:
        if self.side.data is None:
            return 0.0
        data = self.value(self.side.data, self._places | {"t": t})
        if self._species.nonnegative and self.side.kind != "influx":
            # A formula such as sin(pi*x) may miss zero on the side by a rounding error.
            return np.where(data > -1e-14, np.abs(data), data)
        return data

    def value(self, formula: Formula, values: dict[str, Value], least: float = -np.inf) -> Array:
        problem, values = self._context.problem, {**self._context.forcing, **values}
        result = evaluate(within(problem.grid, formula.tree), values)
        if not (np.isfinite(result) & (result >= least)).all():
            raise formula_failure(problem, [formula], values)
        return result

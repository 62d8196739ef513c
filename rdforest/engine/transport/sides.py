"""What crosses the two sides of an axis, as terms for the cells beside them."""

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.engine.context import Context
from rdforest.engine.failure import formula_failure
from rdforest.engine.kernels.layout import ADMIT, END_ROWS, GAIN, GHOST, LOSS
from rdforest.engine.state import State
from rdforest.grid.boundary import SIDES, side_coordinates
from rdforest.model.evaluate import evaluate
from rdforest.model.model import Formula, Species

# (time, weight) pairs over which boundary data are averaged
Samples = list[tuple[float, float]]


def on_side(lines: Array, end: int, least: float) -> Array:
    """A field with the side's axis first, extrapolated from its last two cells to the side."""
    inside = min(1, len(lines) - 1) * (1 - 2 * end) - end
    return np.asarray(np.maximum(1.5 * lines[-end] - 0.5 * lines[inside], least))


class Sides:
    """Methods return `ends`, as in Faces. `outward` is the wind out of each side, along it."""

    def __init__(self, context: Context, species: Species, index: int) -> None:
        self._context, self._species, self._index = context, species, index
        problem = context.problem
        self._axis = axis = problem.grid.axes[index]
        self._none = np.zeros((END_ROWS, problem.grid.shape[index]))
        sides = enumerate(problem.boundary(species.name, side) for side in SIDES[axis.name])
        self._sides = {end: side for end, side in sides if side.kind != "closed"}
        self._places = [side_coordinates(problem.grid, axis, end) for end in (0, 1)]
        self.formulas = [formula for side in self._sides.values() for formula in side.formulas]
        self.leaks = [side.leak for side in self._sides.values() if side.leak]

    def diffusive(
        self, state: State, t: float, samples: Samples, outward: Array, *, central: bool
    ) -> Array:
        """The whole flux if `central`; else all but what `advective` gives."""
        if not self._sides:
            return self._none
        ends, width = self._none.copy(), self._axis.spacing
        for end, side in self._sides.items():
            wind = outward[end]
            if side.data is None:
                ends[LOSS + end] = np.maximum(wind, 0) / width if central else 0.0
                continue
            data = sum(weight * self._data(end, time) for time, weight in samples)
            if side.kind == "influx":
                ends[GAIN + end] = data / width
                continue
            # Over the half cell to the side, the flux out is inner·w − outer·(value on the side).
            inner = outer = 2 * self._diffusivity(state, end, t, data) / width
            if central:
                inner = np.maximum(inner, wind)
                outer = inner - wind
            elif side.leak:
                inner, outer = inner + np.maximum(wind, 0), outer - np.minimum(wind, 0)
            if side.leak:
                leak = self._value(side.leak, self._places[end] | {"t": t}, least=0.0)
                share = leak / np.where(leak > 0, leak + outer, 1.0)
                inner, outer = share * inner, share * outer
            ends[LOSS + end], ends[ADMIT + end] = inner / width, outer / width
            ends[GAIN + end] = ends[ADMIT + end] * data
        return ends

    def advective(self, carrier: Array, t: float, outward: Array) -> Array:
        """The wind's own flux through open and Dirichlet sides, for the limited scheme."""
        if not self._sides:
            return self._none
        ends, lines = self._none.copy(), self._axis.first(carrier)
        for end, side in self._sides.items():
            if side.kind not in ("open", "value"):
                continue
            edge, leaving = lines[-end], on_side(lines, end, self._species.least)
            face = np.where(outward[end] > 0, leaving, self._data(end, t) if side.data else 0.0)
            ends[GAIN + end] = -outward[end] / self._axis.spacing * face
            ends[GHOST + end] = np.where(outward[end] < 0, 2 * (face - edge), 0.0)
        return ends

    def _data(self, end: int, t: float) -> Array:
        side = self._sides[end]
        assert side.data
        data = self._value(side.data, self._places[end] | {"t": t})
        if self._species.nonnegative and side.kind != "influx":
            # A formula such as sin(pi*x) may miss zero on the side by a rounding error.
            return np.where(data > -1e-14, np.abs(data), data)
        return data

    def _diffusivity(self, state: State, end: int, t: float, data: Value) -> Array:
        axis, species = self._axis, self._species
        centre = axis.end - axis.spacing / 2 if end else axis.start + axis.spacing / 2
        values = self._places[end] | {axis.name: centre, "t": t}
        values |= {
            name: self._axis.first(state[i])[-end]
            for i, name in enumerate(self._context.problem.model.names)
        }
        if not species.carrier:
            # As at any face, so that a reservoir can feed an empty cell when D vanishes there.
            values[species.name] = (values[species.name] + data) / 2
        return self._value(species.diffusivity[self._index], values, least=0.0)

    def _value(self, formula: Formula, values: dict[str, Value], least: float = -np.inf) -> Array:
        values = {**self._context.forcing, **values}
        result = evaluate(formula.tree, values)
        if not (np.isfinite(result) & (result >= least)).all():
            raise formula_failure(self._context.problem, [formula], values)
        return result

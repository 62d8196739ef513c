"""What crosses the two sides of an axis, as terms for the cells beside them."""

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.context import Context
from rdforest.engine.kernels.layout import ADMIT, END_ROWS, GAIN, GHOST, LOSS
from rdforest.engine.state import State
from rdforest.engine.transport.border import Border, Samples
from rdforest.grid.boundary import SIDES, side_coordinates
from rdforest.grid.grid import MASK
from rdforest.model.model import Species


def on_side(lines: Array, end: int, least: float) -> Array:
    """A field with the side's axis first, extrapolated from its last two cells to the side."""
    inside = min(1, len(lines) - 1) * (1 - 2 * end) - end
    return np.asarray(np.maximum(1.5 * lines[-end] - 0.5 * lines[inside], least))


class Sides:
    """Methods return `ends`, as in Faces. `outward` is the wind out of each side, along it."""

    def __init__(self, context: Context, species: Species, index: int) -> None:
        self._species, problem = species, context.problem
        self._axis, self._names = (axis := problem.grid.axes[index]), problem.model.names
        self._none = np.zeros((END_ROWS, problem.grid.shape[index]))
        sides = [problem.boundary(species.name, side) for side in SIDES[axis.name]]
        self._places = [side_coordinates(problem.grid, axis, end) for end in (0, 1)]
        self._borders = {
            end: Border(context, species, index, side, self._places[end])
            for end, side in enumerate(sides)
            if side.kind != "closed"
        }
        self.formulas = [formula for side in sides for formula in side.formulas]
        self.leaks = [side.leak for side in sides if side.leak]

    def diffusive(
        self, state: State, t: float, samples: Samples, outward: Array, *, central: bool
    ) -> Array:
        """The whole flux if `central`; else all but what `advective` gives."""
        if not self._borders:
            return self._none
        ends, axis = self._none.copy(), self._axis
        for end, border in self._borders.items():
            centre = axis.end - axis.spacing / 2 if end else axis.start + axis.spacing / 2
            inside = self._places[end] | {axis.name: centre, "t": t}
            inside |= {name: axis.first(state[i])[-end] for i, name in enumerate(self._names)}
            terms = border.diffusive(inside, samples, outward[end], central)
            for row, term in zip((LOSS, GAIN, ADMIT), terms, strict=True):
                ends[row + end] = term * self._places[end].get(MASK, 1.0)
        return ends

    def advective(self, carrier: Array, t: float, outward: Array) -> Array:
        """The wind's own flux through open and Dirichlet sides, for the limited scheme."""
        if not self._borders:
            return self._none
        ends, lines = self._none.copy(), self._axis.first(carrier)
        for end, border in self._borders.items():
            if border.side.kind not in ("open", "value"):
                continue
            edge, leaving = lines[-end], on_side(lines, end, self._species.least)
            wind = outward[end] * self._places[end].get(MASK, 1.0)
            face = np.where(wind > 0, leaving, border.data(t))
            ends[GAIN + end] = -wind / self._axis.spacing * face
            ends[GHOST + end] = np.where(wind < 0, 2 * (face - edge), 0.0)
        return ends

"""What crosses the edge of the mask along one axis, as terms for the habitat's cells beside it."""

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.engine.context import Context
from rdforest.engine.state import State
from rdforest.engine.transport.border import Border, Samples
from rdforest.grid.boundary import EDGE, edge_faces
from rdforest.model.model import Species


class Edges:
    """Terms are (loss, gain) for each of the faces, whose habitat cells are `cells`.

    The habitat is `narrow` if some cell has a border on both sides.
    """

    def __init__(self, context: Context, species: Species, index: int) -> None:
        self._context, self._species, self._index = context, species, index
        grid, side = context.problem.grid, context.problem.boundary(species.name, EDGE)
        faces, axis = edge_faces(grid, index), grid.axes[index]
        self.cells, self._outwards, self._shape = faces.cells, faces.outwards, grid.shape
        along = np.unravel_index(self.cells, grid.shape)[1 - index]
        self.narrow = len(set(self.cells)) < len(along) or bool(
            np.isin(along, (0, axis.cells - 1)).any()
        )
        self._centres = faces.places | {
            axis.name: faces.places[axis.name] - faces.outwards * axis.spacing / 2
        }
        self._border = Border(context, species, index, side, faces.places, faces.squareness)

    def diffusive(self, state: State, t: float, samples: Samples, *, central: bool) -> Array:
        """The whole flux if `central`; else all but what `advective` gives."""
        inside = self._inside(state, t)
        return self._terms(
            *self._border.diffusive(inside, samples, self._wind(inside), central)[:2]
        )

    def advective(self, state: State, t: float) -> Array:
        """The wind's own flux through an open or Dirichlet edge, for the limited scheme."""
        border, inside = self._border, self._inside(state, t)
        if border.side.kind not in ("open", "value"):
            return self._terms(0.0, 0.0)
        wind = self._wind(inside) / border.width
        return self._terms(np.maximum(wind, 0), np.maximum(-wind, 0) * border.data(t))

    def on_grid(self, terms: Array) -> Array:
        """(loss or gain, rows, columns). A cell may have the edge on both sides."""
        size = self._shape[0] * self._shape[1]
        summed = np.array([np.bincount(self.cells, each, size) for each in terms], dtype=np.float64)
        return summed.reshape(2, *self._shape)

    def _terms(self, loss: Value, gain: Value) -> Array:
        return np.array([np.broadcast_to(each, self.cells.shape) for each in (loss, gain)])

    def _inside(self, state: State, t: float) -> dict[str, Value]:
        names = self._context.problem.model.names
        species = {name: state[i].ravel()[self.cells] for i, name in enumerate(names)}
        return self._centres | species | {"t": t}

    def _wind(self, inside: dict[str, Value]) -> Value:
        if not self._species.velocity:
            return 0.0
        return self._outwards * self._border.value(self._species.velocity[self._index], inside)

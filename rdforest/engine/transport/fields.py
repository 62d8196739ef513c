"""A formula's values on the grid, by compiled code, and only as often as they can change."""

from collections.abc import Sequence

from rdforest.arrays import Array
from rdforest.engine.codegen.faces import Form, formula_source
from rdforest.engine.context import Context
from rdforest.engine.failure import formula_failure
from rdforest.engine.inputs import Inputs
from rdforest.engine.kernels.cache import load_generated
from rdforest.engine.kernels.layout import X_FACES, Y_FACES
from rdforest.engine.state import State, aligned_zeros
from rdforest.grid.grid import within
from rdforest.model.model import Formula


class Field:
    """`where` is AT_CELLS, X_FACES or Y_FACES. `own` is the species whose transport it serves."""

    def __init__(
        self, context: Context, formulas: Sequence[Formula],
        form: Form, where: int, own: int,
    ) -> None:  # fmt: skip
        from rdforest.engine.kernels.fill import fill
        from rdforest.engine.kernels.measures import largest

        self._context, self._formulas, self._where = context, formulas, where
        self._fill, self._measure = fill, largest
        grid, names = context.problem.grid, context.problem.model.names
        local = {*grid.local, *names}
        trees = [within(grid, f.tree) if f.variables & local else f.tree for f in formulas]
        self._inputs = Inputs(context, trees)
        self._module = load_generated(formula_source(form, self._inputs.lifted, own))
        axis = grid.axes[where == Y_FACES]
        self._geometry = (axis.periodic, 1 / axis.spacing)
        variables = set().union(*(formula.variables for formula in formulas))
        self.reads_own, self.timed = names[own] in variables, "t" in variables
        self.living = not variables.isdisjoint(names)
        self.values = aligned_zeros(
            grid.shape[0] + (where == Y_FACES), grid.shape[1] + (where == X_FACES)
        )
        self.uniform = variables.isdisjoint(local) and grid.mask is None
        self._stamp: tuple[int, float] | None = None
        self._largest: float | None = None

    def forget(self) -> None:
        """Say that other species may have changed."""
        if self.living:
            self._stamp = None

    def update(self, state: State, t: float) -> bool:
        """Bring the values up to date. True if they had to be computed."""
        stamp = (self._context.epoch, t if self.timed else 0.0)
        if stamp == self._stamp and not self.reads_own:
            return False
        self._compute(state, t, len(self.values))
        self._stamp = stamp
        return True

    def first_rows(self, state: State, t: float) -> Array:
        """A sample of the values, for a fraction of the cost."""
        self._compute(state, t, 1)
        return self.values[:1]

    @property
    def largest(self) -> float:
        if self._largest is None:
            self._largest = self._measure(self.values.ravel())
        return self._largest

    def _compute(self, state: State, t: float, rows: int) -> None:
        inputs, (periodic, inverse_width) = self._inputs, self._geometry
        inputs.bind(state)
        self._stamp = self._largest = None
        exponents = {inputs.constants[index] for index in self._module.EXPONENTS}
        formula = self._module.linear if exponents == {1.0} else self._module.formula
        data = (formula.address, inputs.addresses, inputs.constants, self.values)
        workers = min(self._context.workers, rows)
        if self._fill(workers, *data, rows, self._where, periodic, t, inverse_width):
            raise formula_failure(
                self._context.problem, self._formulas, self._context.values(t, state)
            )

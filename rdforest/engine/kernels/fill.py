"""Filling an array with a generated formula's value at cells, or at the faces between them."""

from rdforest.arrays import Array, Integers
from rdforest.engine.kernels.layout import X_FACES, Y_FACES
from rdforest.engine.kernels.native import call, pointer
from rdforest.engine.kernels.tasks import task


@task("i8, i8[::1], f8[::1], f8[:, ::1], i8, i8, b1, f8, f8")
def fill(
    worker: int, workers: int, formula: int, inputs: Integers, constants: Array, out: Array,
    rows: int, where: int, periodic: bool, t: float, inverse_width: float,
) -> int:  # fmt: skip
    """Fill the first `rows` rows. Returns nonzero if the formula refuses a value.

    The formula takes the first cells on the two sides of a run of faces. A face on a side that is
    not periodic has its one cell on both.
    """
    nx, ny = out.shape[1] - (where == X_FACES), len(out) - (where == Y_FACES)
    shared, refused = (pointer(inputs), pointer(constants), t, inverse_width), 0
    for j in range(rows * worker // workers, rows * (worker + 1) // workers):
        if where == X_FACES:
            first, last = j * nx, j * nx + nx - 1
            refused |= call(formula, (shared, first, first + 1, nx - 1, pointer(out[j, 1:])))
            refused |= call(
                formula, (shared, last if periodic else first, first, 1, pointer(out[j]))
            )
            refused |= call(
                formula, (shared, last, first if periodic else last, 1, pointer(out[j, nx:]))
            )
        else:
            below = j - (where == Y_FACES)
            low, high = (below % ny, j % ny) if periodic else (max(below, 0), min(j, ny - 1))
            refused |= call(formula, (shared, low * nx, high * nx, nx, pointer(out[j])))
    return refused

"""The values of a stencil on the grid, and their greatest sizes."""

from rdforest.arrays import Array, Integers
from rdforest.engine.kernels.layout import COLUMNS, SEGMENT, SEGMENT_ROW
from rdforest.engine.kernels.native import address_of, at_address, larger, pointer
from rdforest.engine.kernels.stencil import evaluate
from rdforest.engine.kernels.tasks import task


@task("i8[::1], i8[::1], f8[:, ::1], i8[:, ::1], i8, i8, i8, f8")
def measure(
    worker: int, workers: int, plan: Integers, species: Integers, works: Array, sizes: Integers,
    out: int, stride: int, rows: int, t: float,
) -> int:  # fmt: skip
    """Over the first `rows` rows, put the bits of each output's greatest size in `sizes`.

    Unless `out` is 0, the first output also goes to that address, with rows `stride` apart.
    """
    work, outputs, nx = works[worker], works.shape[1] // SEGMENT_ROW, plan[COLUMNS]
    for k in range(outputs):
        sizes[worker, k] = 0
    first, stop = rows * worker // workers * nx, rows * (worker + 1) // workers * nx
    while first < stop:
        row, left = divmod(first, nx)
        n = min(SEGMENT, nx - left if out else stop - first)
        evaluate(plan, t, address_of(species), address_of(work), first, n)
        for k in range(outputs):
            values, bits = at_address(address_of(work), k * SEGMENT_ROW), sizes[worker, k]
            for i in range(n):
                bits = larger(bits, values[i])
            sizes[worker, k] = bits
        target, values = at_address(out, row * stride + left), pointer(work)
        for i in range(n if out else 0):
            target[i] = values[i]
        first += n
    return 0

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
    work, outputs = works[worker], works.shape[1] // SEGMENT_ROW
    for k in range(outputs):
        sizes[worker, k] = 0
    for row in range(rows * worker // workers, rows * (worker + 1) // workers):
        for left in range(0, plan[COLUMNS], SEGMENT):
            n, first = min(SEGMENT, plan[COLUMNS] - left), row * plan[COLUMNS] + left
            evaluate(plan, t, address_of(species), address_of(work), first, n)
            for k in range(outputs):
                values, bits = pointer(work[k * SEGMENT_ROW :]), sizes[worker, k]
                for i in range(n):
                    bits = larger(bits, values[i])
                sizes[worker, k] = bits
            target, values = at_address(out, row * stride + left), pointer(work)
            for i in range(n if out else 0):
                target[i] = values[i]
    return 0

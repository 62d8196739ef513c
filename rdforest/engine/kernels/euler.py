"""A stage of Heun's method for one species."""

import math

from rdforest.arrays import Array, Integers
from rdforest.engine.kernels.layout import FLUSH, SEGMENT
from rdforest.engine.kernels.native import address_of, pointer
from rdforest.engine.kernels.stencil import evaluate
from rdforest.engine.kernels.tasks import task


@task("i8[::1], i8[::1], f8[:, ::1], UniTuple(f8[:, ::1], 3), f8, f8, f8, f8")
def euler(
    worker: int, workers: int, plan: Integers, species: Integers, works: Array,
    fields: tuple[Array, Array, Array], t: float, tau: float, keep: float, least: float,
) -> int:  # fmt: skip
    """new = keep·base + (1 − keep)(old + τ·rate), for the `fields` base, old and new.

    Returns how many cells end below `least` or not finite.
    """
    (ny, nx), work, failed = fields[0].shape, works[worker], 0
    for row in range(ny * worker // workers, ny * (worker + 1) // workers):
        for left in range(0, nx, SEGMENT):
            n = evaluate(plan, t, address_of(species), address_of(work), row, left)
            base, old = pointer(fields[0][row, left:]), pointer(fields[1][row, left:])
            new, rate = pointer(fields[2][row, left:]), pointer(work)
            for i in range(n):
                w = keep * base[i] + (1.0 - keep) * (old[i] + tau * rate[i])
                new[i] = w = 0.0 if abs(w) < FLUSH else w
                failed += not ((w >= least) & (w < math.inf))
    return failed

"""A stage of Heun's method for one species."""

import math

from rdforest.arrays import Array, Integers
from rdforest.engine.kernels.layout import FLUSH, SEGMENT
from rdforest.engine.kernels.native import address_of, at_address, pointer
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
    size, work, failed = fields[0].size, works[worker], 0
    segments, rate = (size + SEGMENT - 1) // SEGMENT, pointer(work)
    for segment in range(segments * worker // workers, segments * (worker + 1) // workers):
        first = segment * SEGMENT
        n, base = min(SEGMENT, size - first), at_address(address_of(fields[0]), first)
        old, new = (
            at_address(address_of(fields[1]), first),
            at_address(address_of(fields[2]), first),
        )
        evaluate(plan, t, address_of(species), address_of(work), first, n)
        for i in range(n):
            w = keep * base[i] + (1.0 - keep) * (old[i] + tau * rate[i])
            new[i] = w = 0.0 if abs(w) < FLUSH else w
            failed += not ((w >= least) & (w < math.inf))
    return failed

"""Judging a guess at the middle of a step, and making the next one from it."""

from rdforest.arrays import Array
from rdforest.engine.kernels.native import from_bits, larger, pointer
from rdforest.engine.kernels.tasks import task


@task("f8[::1], f8[::1], f8[::1], f8[:, ::1]")
def review(worker: int, workers: int, start: Array, half: Array, end: Array, report: Array) -> int:
    """Report how far `half` was from the mean of the ends, and the largest value.

    Then put half the step's change in `half`.
    """
    first, stop = len(half) * worker // workers, len(half) * (worker + 1) // workers
    before, guess, after = pointer(start[first:]), pointer(half[first:]), pointer(end[first:])
    apart = size = 0
    for i in range(stop - first):
        change = 0.5 * (after[i] - before[i])
        apart = larger(apart, guess[i] - before[i] - change)
        size = larger(larger(size, before[i]), after[i])
        guess[i] = change
    report[worker, 0], report[worker, 1] = from_bits(apart), from_bits(size)
    return 0


@task("f8[::1], f8[::1], f8")
def extend(worker: int, workers: int, start: Array, half: Array, least: float) -> int:
    """Add the change in `half` to a new start."""
    first, stop = len(half) * worker // workers, len(half) * (worker + 1) // workers
    before, guess = pointer(start[first:]), pointer(half[first:])
    for i in range(stop - first):
        guess[i] = max(before[i] + guess[i], least)
    return 0

"""Copying states, and comparing two results from one start.

Fields are given by their addresses. Sums are kept for each chunk of cells, so that they do not
depend on the number of workers.
"""

from rdforest.arrays import Array, Integers
from rdforest.engine.kernels.cache import helper, inlined, summing
from rdforest.engine.kernels.layout import FLUSH
from rdforest.engine.kernels.native import at_address, from_bits, larger
from rdforest.engine.kernels.tasks import task

CHUNK = 4096
# The columns of a chunk's report.
START, APART, LARGEST, RISE, FALL, EXCESS, COLUMNS = range(7)
COPY, COMPARE, EXTRAPOLATE = range(3)


@inlined
def _limited(gap: float, fine: float, nonnegative: bool, ceiling: float) -> float:
    """A third of this takes the value at most halfway to zero, and halfway to the ceiling."""
    gap = max(gap, -1.5 * fine) if nonnegative else gap
    return min(gap, 1.5 * (ceiling - fine)) if fine <= ceiling else gap


@summing
def _compare(
    fine: Array, coarse: Array, n: int, nonnegative: bool, ceiling: float, report: Array
) -> None:
    apart = largest = 0
    rise = fall = excess = 0.0
    for i in range(n):
        gap = fine[i] - coarse[i]
        apart, largest = larger(apart, gap), larger(largest, fine[i])
        limited = _limited(gap, fine[i], nonnegative, ceiling)
        rise += max(limited, 0.0)
        fall += max(-limited, 0.0)
        excess += limited - gap
    report[APART], report[LARGEST] = from_bits(apart), from_bits(largest)
    report[RISE], report[FALL], report[EXCESS] = rise, fall, excess


@helper
def _extrapolate(
    fine: Array, coarse: Array, n: int, nonnegative: bool, ceiling: float, up: float, down: float
) -> None:
    for i in range(n):
        gap = _limited(fine[i] - coarse[i], fine[i], nonnegative, ceiling)
        w = fine[i] + gap * (up if gap > 0.0 else down)
        fine[i] = 0.0 if abs(w) < FLUSH else w


@helper
def _copy(target: Array, source: Array, n: int) -> float:
    """Returns the largest value."""
    largest = 0
    for i in range(n):
        target[i] = source[i]
        largest = larger(largest, source[i])
    return float(from_bits(largest))


@helper
def _weight(surplus: float) -> float:
    return (1.0 - min(max(surplus, 0.0), 1.0)) / 3.0


@task("i8, i8[::1], i8[::1], i8, f8[::1], f8[:, :, ::1]")
def combine(
    worker: int, workers: int, job: int, ours: Integers, theirs: Integers, size: int,
    least: Array, reports: Array,
) -> int:  # fmt: skip
    """COPY theirs to ours, COMPARE the two, or after that EXTRAPOLATE ours away from theirs.

    In a steep tail, ours + (ours − theirs)/3 can pass the level that the tail tends to: zero, or
    the largest value that was copied. So it is limited. The cells that move the other way make
    up for that, which keeps the total.
    """
    chunks = reports.shape[1]
    for s in range(len(ours)):
        ceiling = excess = 0.0
        rise = fall = FLUSH
        for chunk in range(chunks if job != COPY else 0):
            ceiling = max(ceiling, reports[s, chunk, START])
        for chunk in range(chunks if job == EXTRAPOLATE else 0):
            rise, fall = rise + reports[s, chunk, RISE], fall + reports[s, chunk, FALL]
            excess += reports[s, chunk, EXCESS]
        up, down = _weight(excess / rise), _weight(-excess / fall)
        for chunk in range(chunks * worker // workers, chunks * (worker + 1) // workers):
            fine, coarse = at_address(ours[s], chunk * CHUNK), at_address(theirs[s], chunk * CHUNK)
            n = min(CHUNK, size - chunk * CHUNK)
            if job == COPY:
                reports[s, chunk, START] = _copy(fine, coarse, n)
            elif job == COMPARE:
                _compare(fine, coarse, n, least[s] == 0.0, ceiling, reports[s, chunk])
            else:
                _extrapolate(fine, coarse, n, least[s] == 0.0, ceiling, up, down)
    return 0

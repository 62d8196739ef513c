"""Copying states, and comparing two results from one start.

Fields are given by their addresses. Sums are kept for each chunk of cells, so that they do not
depend on the number of workers.
"""

from rdforest.arrays import Array, Integers
from rdforest.engine.kernels.cache import helper, summing
from rdforest.engine.kernels.layout import FLUSH
from rdforest.engine.kernels.native import at_address, from_bits, larger
from rdforest.engine.kernels.tasks import task

CHUNK = 4096
# The columns of a chunk's report.
APART, LARGEST, RISE, WITHHELD, COLUMNS = range(5)
COPY, COMPARE, EXTRAPOLATE = range(3)
# The share of a density that extrapolation may take away.
_MOST_FALL = 0.5


@summing
def _compare(fine: Array, coarse: Array, n: int, fall: float, report: Array) -> None:
    apart = largest = 0
    rise = withheld = 0.0
    for i in range(n):
        gap = fine[i] - coarse[i]
        apart, largest = larger(apart, gap), larger(largest, fine[i])
        rise += max(gap, 0.0)
        withheld += max(-gap - fall * fine[i], 0.0)
    report[APART], report[LARGEST] = from_bits(apart), from_bits(largest)
    report[RISE], report[WITHHELD] = rise, withheld


@helper
def _extrapolate(fine: Array, coarse: Array, n: int, fall: float, rise: float) -> None:
    for i in range(n):
        gap = fine[i] - coarse[i]
        limited = max(gap, -fall * fine[i]) if fall else gap
        w = fine[i] + (rise * gap if gap > 0.0 else limited) * (1 / 3)
        fine[i] = 0.0 if abs(w) < FLUSH else w


@task("i8, i8[::1], i8[::1], i8, f8[::1], f8[:, :, ::1]")
def combine(
    worker: int, workers: int, job: int, ours: Integers, theirs: Integers, size: int,
    least: Array, reports: Array,
) -> int:  # fmt: skip
    """COPY theirs to ours, COMPARE the two, or after that EXTRAPOLATE ours away from theirs.

    Ours + (ours − theirs)/3 can be negative in a steep tail, so a density's fall is limited. What
    that withholds is taken from the cells that rise, which keeps the total.
    """
    chunks = reports.shape[1]
    for s in range(len(ours)):
        fall, rise, withheld = 3 * _MOST_FALL * (least[s] == 0.0), FLUSH, 0.0
        for chunk in range(chunks if job == EXTRAPOLATE and fall else 0):
            rise += reports[s, chunk, RISE]
            withheld += reports[s, chunk, WITHHELD]
        for chunk in range(chunks * worker // workers, chunks * (worker + 1) // workers):
            fine, coarse = at_address(ours[s], chunk * CHUNK), at_address(theirs[s], chunk * CHUNK)
            n = min(CHUNK, size - chunk * CHUNK)
            if job == COPY:
                for i in range(n):
                    fine[i] = coarse[i]
            elif job == COMPARE:
                _compare(fine, coarse, n, fall, reports[s, chunk])
            else:
                _extrapolate(fine, coarse, n, fall, max(1.0 - withheld / rise, 0.0))
    return 0

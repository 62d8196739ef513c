"""The Thomas algorithm's coefficients, for lines that all have the same matrix I − implicit·A.

With F[i] the flux through the face below cell i, the rate x solves

    g[i] = RATIO[i]·(F[i] − F[i + 1]) + CARRY[i]·g[i − 1],      x[i] = g[i] + BACK[i]·x[i + 1].

The face that joins the ends of a periodic line is left out. RING is the response to a unit flux
through it. By Sherman and Morrison's formula, that flux is RING[n]·(x[n − 1] − x[0]).
"""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.lanes import flush
from rdforest.engine.kernels.layout import LANES, LOSS, TAIL
from rdforest.engine.kernels.native import pointer

RATIO, CARRY, BACK, RING, FROM_BELOW, FROM_ABOVE, TABLE_ROWS = range(7)


@helper
def factor(table: Array, k: Array, ends: Array, n: int, implicit: float) -> None:
    """Fill the first four rows. All inner k are equal, and k[0] is zero unless it is periodic."""
    ratios, carries, backs = pointer(table[RATIO]), pointer(table[CARRY]), pointer(table[BACK])
    # What is left of the lower face's coupling once the cells below it are eliminated.
    held, coupling, i = implicit * ends[LOSS, 0], implicit * k[1], 0
    while i < n - 1:
        ratio = 1.0 / (1.0 + coupling + held)
        before, held = held, coupling * (1.0 + held) * ratio
        # It soon settles, which saves a division in every cell.
        stop = n - 1 if abs(held - before) <= 2e-16 * held else i + 1
        for j in range(i, stop):
            ratios[j], carries[j], backs[j] = ratio, coupling * ratio, coupling * ratio
        i = stop
    ratios[n - 1] = 1.0 / (1.0 + implicit * ends[LOSS + 1, 0] + held)
    carries[n - 1], backs[n - 1] = coupling * ratios[n - 1], 0.0
    carries[0] = ring = 0.0
    for i in range(n if k[0] else 0):
        entering = int(i == 0) - int(i == n - 1)
        table[RING, i] = ring = flush(carries[i] * ring + ratios[i] * entering, TAIL)
    for i in range(n - 2 if k[0] else -1, -1, -1):
        table[RING, i] = ring = flush(table[RING, i] + backs[i] * ring, TAIL)
    across = implicit * k[0]
    table[RING, n] = across / (1.0 + across * (table[RING, 0] - table[RING, n - 1]))


@helper
def cut_into_strips(table: Array, n: int) -> None:
    """Add the responses of x, within each strip of LANES cells, to what enters at its two ends."""
    response = 0.0
    for i in range(n):
        response = table[CARRY, i] * response if i % LANES else table[RATIO, i]
        table[FROM_BELOW, i] = response = flush(response, TAIL)
    below = above = 0.0
    for i in range(n - 1, -1, -1):
        inner = i < n - 1 and (i + 1) % LANES != 0
        below = flush(table[FROM_BELOW, i] + table[BACK, i] * below * inner, TAIL)
        above = flush(table[BACK, i] * above if inner else 1.0, TAIL)
        table[FROM_BELOW, i], table[FROM_ABOVE, i] = below, above

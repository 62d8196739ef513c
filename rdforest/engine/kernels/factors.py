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

RATIO, CARRY, BACK, RING, FROM_BELOW, FROM_ABOVE, TABLE_ROWS = range(7)


@helper
def factor(table: Array, k: Array, ends: Array, n: int, implicit: float) -> None:
    """Fill the first four rows. k[0] is zero unless the line is periodic."""
    # What is left of the lower face's coupling once the cells below it are eliminated.
    held, lower, ring = implicit * ends[LOSS, 0], 0.0, 0.0
    for i in range(n):
        upper = implicit * k[i + 1] if i < n - 1 else 0.0
        side = 0.0 if i < n - 1 else implicit * ends[LOSS + 1, 0]
        ratio = 1.0 / (1.0 + upper + side + held)
        ring = flush((lower * ring + (k[0] > 0.0) * (int(i == 0) - int(i == n - 1))) * ratio, TAIL)
        table[RATIO, i], table[CARRY, i] = ratio, lower * ratio
        table[BACK, i], table[RING, i] = upper * ratio, ring
        held, lower = upper * (1.0 + held) * ratio, upper
    for i in range(n - 2, -1, -1):
        table[RING, i] = ring = flush(table[RING, i] + table[BACK, i] * ring, TAIL)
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

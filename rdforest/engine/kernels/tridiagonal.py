"""Implicit diffusion along a line, or along a tile of lines at once."""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.lanes import flush, get, put
from rdforest.engine.kernels.layout import FLUSH

# Well under FLUSH, so that cutting the tail of a recurrence never shows in a density.
_TAIL = 1e-290


@helper
def relax(
    w: Array, k: Array, low: float, high: float, ends: Array, c: Array, g: Array, z: Array,
    n: int, implicit: float, step: float, periodic: bool,
) -> None:  # fmt: skip
    """w += step·g, where (I − implicit·A) g = A w + b, by the Thomas algorithm.

    (A w)[i] = k[i+1] (w[i+1] − w[i]) − k[i] (w[i] − w[i−1]), and k[i] = D/Δx² on the face below
    cell i. The end cells lose at the rates `low` and `high`, and gain b = ends[2] and ends[3].
    On a periodic line k[0] joins the two ends. c, g and z are scratch. If all lines of a tile have
    the same matrix, then k, low, high, c and z are those of a single line.

    With implicit = στ and step = τ this is Samarskaya's A.5. Solving for the rate g, not the
    new w, makes rounding errors scale with the change: a level field stays exactly level, and
    mass does not drift.
    """
    last = n - 1
    here = get(w, 0)
    wrap = get(k, 0) * (1.0 if periodic else 0.0)
    across = wrap * (get(w, last) - here)
    inflow = get(ends, 2) - low * here + across
    # What is left of the lower face's coupling once the cells below it are eliminated.
    held = implicit * low
    carried = 0.0 * here
    for i in range(last):
        above, face = get(w, i + 1), get(k, i + 1)
        outflow, coupling = face * (here - above), implicit * face
        ratio = 1.0 / (1.0 + coupling + held)
        rate = flush((inflow - outflow + carried) * ratio, _TAIL)
        put(c, i, coupling * ratio)
        put(g, i, rate)
        if periodic:
            put(z, i, ratio)
        held, carried = coupling * (1.0 + held) * ratio, coupling * rate
        here, inflow = above, outflow
    outflow = high * here - get(ends, 3) + across
    ratio = 1.0 / (1.0 + implicit * high + held)
    rate = (inflow - outflow + carried) * ratio
    if periodic:
        put(g, last, rate)
        put(z, last, ratio)
        _close_ring(w, c, g, z, n, implicit * wrap, step)
        return
    put(w, last, flush(here + step * rate, FLUSH))
    for i in range(last - 1, -1, -1):
        rate = flush(get(g, i) + get(c, i) * rate, _TAIL)
        put(w, i, flush(get(w, i) + step * rate, FLUSH))


@helper
def _close_ring(
    w: Array, c: Array, g: Array, z: Array, n: int, coupling: float, step: float
) -> None:
    """Finish the solve with the face between the ends added, by Sherman and Morrison's formula.

    z comes in as the pivots' inverses, and becomes the open line's response to a unit moved from
    its last cell to its first.
    """
    last = n - 1
    carried = 0.0 * coupling + 1.0
    for i in range(last):
        put(z, i, carried * get(z, i))
        carried = flush(carried * get(c, i), _TAIL)
    put(z, last, (carried - 1.0) * get(z, last))
    for i in range(last - 1, -1, -1):
        put(g, i, flush(get(g, i) + get(c, i) * get(g, i + 1), _TAIL))
        put(z, i, flush(get(z, i) + get(c, i) * get(z, i + 1), _TAIL))
    moved = coupling * (get(g, 0) - get(g, last)) / (1.0 + coupling * (get(z, 0) - get(z, last)))
    for i in range(n):
        put(w, i, flush(get(w, i) + step * (get(g, i) - moved * get(z, i)), FLUSH))

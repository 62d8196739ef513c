"""Implicit diffusion along a line, or along a tile of lines at once."""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.lanes import flush, get, put
from rdforest.engine.kernels.layout import FLUSH

# Well under FLUSH, so that cutting the tail of a recurrence never shows in a density.
_TAIL = 1e-290


@helper
def relax(
    w: Array, k: Array, ends: Array, c: Array, g: Array, z: Array,
    n: int, implicit: float, step: float, periodic: bool,
) -> None:  # fmt: skip
    """w += step·g, where (I − implicit·A) g = A w + b, by the Thomas algorithm.

    (A w)[i] = k[i+1] (w[i+1] − w[i]) − k[i] (w[i] − w[i−1]), and k[i] = D/Δx² on the face below
    cell i. The end cells lose at the rates ends[0] and ends[1], and gain b = ends[2] and ends[3].
    On a periodic line k[0] joins the two ends. c, g and z are scratch.

    With implicit = στ and step = τ this is Samarskaya's A.5. Solving for the rate g, not the
    new w, makes rounding errors scale with the change: a level field stays exactly level, and
    mass does not drift.
    """
    last = n - 1
    here = get(w, 0)
    wrap = get(k, 0) * (1.0 if periodic else 0.0)
    across = wrap * (get(w, last) - here)
    inflow = get(ends, 2) - get(ends, 0) * here + across
    # What is left of the lower face's coupling once the cells below it are eliminated.
    held = implicit * get(ends, 0)
    carried = 0.0 * here
    for i in range(last):
        above, face = get(w, i + 1), get(k, i + 1)
        outflow, coupling = face * (here - above), implicit * face
        ratio = 1.0 / (1.0 + coupling + held)
        rate = flush((inflow - outflow + carried) * ratio, _TAIL)
        put(c, i, ratio)
        put(g, i, rate)
        held, carried = coupling * (1.0 + held) * ratio, coupling * rate
        here, inflow = above, outflow
    outflow = get(ends, 1) * here - get(ends, 3) + across
    ratio = 1.0 / (1.0 + implicit * get(ends, 1) + held)
    put(c, last, ratio)
    put(g, last, (inflow - outflow + carried) * ratio)
    _substitute_back(g, k, c, n, implicit)
    if periodic:
        _close_ring(g, k, c, z, n, implicit)
    for i in range(n):
        put(w, i, flush(get(w, i) + step * get(g, i), FLUSH))


@helper
def _substitute_back(g: Array, k: Array, c: Array, n: int, implicit: float) -> None:
    above = get(g, n - 1)
    for i in range(n - 2, -1, -1):
        above = flush(get(g, i) + implicit * get(k, i + 1) * get(c, i) * above, _TAIL)
        put(g, i, above)


@helper
def _close_ring(g: Array, k: Array, c: Array, z: Array, n: int, implicit: float) -> None:
    """Add the face between the ends to the open line's solution, by Sherman and Morrison.

    z is the open line's response to a unit moved from its last cell to its first.
    """
    last = n - 1
    carried = 0.0 * get(c, 0) + 1.0
    for i in range(last):
        rate = flush(carried * get(c, i), _TAIL)
        put(z, i, rate)
        carried = implicit * get(k, i + 1) * rate
    put(z, last, (carried - 1.0) * get(c, last))
    _substitute_back(z, k, c, n, implicit)
    coupling = implicit * get(k, 0)
    moved = coupling * (get(g, 0) - get(g, last)) / (1.0 + coupling * (get(z, 0) - get(z, last)))
    for i in range(n):
        put(g, i, get(g, i) - moved * get(z, i))

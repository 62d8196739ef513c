"""Implicit diffusion along a line, or along a tile of lines at once."""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper, inlined
from rdforest.engine.kernels.lanes import flush, get, put
from rdforest.engine.kernels.layout import FLUSH, GAIN, LOSS, TAIL


@inlined
def _face(
    k: Array, a: Array, i: int, low: float, high: float, implicit: float
) -> tuple[float, float, float]:
    """A face's flux, and `implicit` times the rates at which it passes material up and down."""
    conductance, drift = get(k, i), get(a, i)
    flux = conductance * (low - high) + drift * (low + high)
    return flux, implicit * (conductance + drift), implicit * (conductance - drift)


@inlined
def _edge(
    loss: Array | None,
    gain: Array,
    i: int,
    here: float,
    inflow: float,
    held: float,
    implicit: float,
) -> tuple[float, float]:
    """`inflow` and `held`, with what the cell loses and gains at the edge of the mask."""
    if loss is None:
        return inflow, held
    rate = get(loss, i)
    return inflow + (get(gain, i) - rate * here), held + implicit * rate


@helper
def relax(
    w: Array, k: Array, a: Array, ends: Array, loss: Array | None, gain: Array,
    c: Array, g: Array, z: Array, n: int, implicit: float, step: float, periodic: bool,
) -> None:  # fmt: skip
    """w += step·g, where (I − implicit·A) g = A w + b, by the Thomas algorithm.

    k[i] and a[i] belong to the face below cell i, as in Coefficients. The end cells lose at their
    LOSS in `ends`, and b is their GAIN. Any cell may also have a `loss` and a `gain`. On a periodic
    line face 0 joins the two ends. c, g and z are scratch.

    With implicit = στ and step = τ this is Samarskaya's A.5. Solving for the rate g, not the
    new w, makes rounding errors scale with the change: a level field stays exactly level, and
    mass does not drift.
    """
    last, low, high = n - 1, get(ends, LOSS), get(ends, LOSS + 1)
    here = get(w, 0)
    across = _face(k, a, 0, get(w, last), here, implicit)[0] * (1.0 if periodic else 0.0)
    inflow = get(ends, GAIN) - low * here + across
    # What is left of the lower face's coupling once the cells below it are eliminated.
    held = implicit * low
    carried = 0.0 * here
    for i in range(last):
        above = get(w, i + 1)
        inflow, held = _edge(loss, gain, i, here, inflow, held, implicit)
        outflow, up, down = _face(k, a, i + 1, here, above, implicit)
        ratio = 1.0 / (1.0 + up + held)
        rate = flush((inflow - outflow + carried) * ratio, TAIL)
        put(c, i, down * ratio)
        put(g, i, rate)
        if periodic:
            put(z, i, ratio)
        held, carried = down * (1.0 + held) * ratio, up * rate
        here, inflow = above, outflow
    inflow, held = _edge(loss, gain, last, here, inflow, held, implicit)
    outflow = high * here - get(ends, GAIN + 1) + across
    ratio = 1.0 / (1.0 + implicit * high + held)
    rate = (inflow - outflow + carried) * ratio
    if periodic:
        put(g, last, rate)
        put(z, last, ratio)
        _close_ring(w, k, a, c, g, z, n, implicit, step)
        return
    put(w, last, flush(here + step * rate, FLUSH))
    for i in range(last - 1, -1, -1):
        rate = flush(get(g, i) + get(c, i) * rate, TAIL)
        put(w, i, flush(get(w, i) + step * rate, FLUSH))


@helper
def _close_ring(
    w: Array,
    k: Array,
    a: Array,
    c: Array,
    g: Array,
    z: Array,
    n: int,
    implicit: float,
    step: float,
) -> None:
    """Finish the solve with the face between the ends added, by Sherman and Morrison's formula.

    z comes in as the pivots' inverses, and becomes the open line's response to a unit moved from
    its last cell to its first.
    """
    last = n - 1
    _, up, down = _face(k, a, 0, 0.0, 0.0, implicit)
    carried = 0.0 * up + 1.0
    for i in range(last):
        rate = flush(carried * get(z, i), TAIL)
        put(z, i, rate)
        carried = rate * _face(k, a, i + 1, 0.0, 0.0, implicit)[1]
    put(z, last, (carried - 1.0) * get(z, last))
    for i in range(last - 1, -1, -1):
        put(g, i, flush(get(g, i) + get(c, i) * get(g, i + 1), TAIL))
        put(z, i, flush(get(z, i) + get(c, i) * get(z, i + 1), TAIL))
    moved = (down * get(g, 0) - up * get(g, last)) / (1.0 + down * get(z, 0) - up * get(z, last))
    for i in range(n):
        put(w, i, flush(get(w, i) + step * (get(g, i) - moved * get(z, i)), FLUSH))

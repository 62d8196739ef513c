"""Newton's iteration for one block of cells, around the passes generated for the model.

A block is the tuple (passes, data, least): the addresses of the passes, the first five arguments
of each, and for each species the least value that it may take.
"""

import math
from typing import Any

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.layout import FLUSH, GROUPS, NEW, OUT_OF_BOUNDS, ROW
from rdforest.engine.kernels.native import at_address, call

Block = tuple[tuple[int, ...], tuple[Any, int, int, Any, Any], Array]
# σ, Newton's tolerance and its most iterations
Method = tuple[float, float, int]

_LIFT = 1e-3
_SAFE_ITERATIONS = 50


@helper
def solve(block: Block, method: Method, t: float, tau: float, safe: bool) -> bool:
    """One σ-weighted step, or if `safe` an implicit one that cannot find a negative root."""
    (start, iterate, screen, _, _, _), data, _ = block
    sigma, tolerance, iterations = method
    step = (data, t, tau, 1.0 if safe else sigma)
    if sigma < 0.5 and not safe and call(screen, (step, 0.0)):
        return False
    call(start, (step, 0.0))
    # Newton's method squares its error, so a change of √tolerance leaves about the tolerance.
    # If two iterations do not get there, trust that less.
    small, floor, flags = math.sqrt(tolerance), _LIFT, OUT_OF_BOUNDS
    for _ in range(max(iterations, _SAFE_ITERATIONS * safe) - 1):
        if safe and flags & OUT_OF_BOUNDS:
            _lift(block, floor)
            floor *= _LIFT
        flags = call(iterate, (step, small))
        if flags == 0 or (flags & OUT_OF_BOUNDS and not safe):
            break
        small = math.sqrt(tolerance) * 0.01
    return bool(flags == 0)


@helper
def _lift(block: Block, floor: float) -> None:
    """Start negative iterates again just above zero. This moves a guess, not a result."""
    _, (inputs, first, cells, work, _), least = block
    for s in range(len(least)):
        old, new = at_address(inputs[s], first), (GROUPS * s + NEW) * ROW
        for i in range(cells):
            if work[new + i] < least[s]:
                work[new + i] = floor * old[i]


@helper
def accept(block: Block) -> None:
    """Write the iterates to the state, with the negligible ones as zero."""
    _, (inputs, first, cells, work, _), least = block
    for s in range(len(least)):
        old, new = at_address(inputs[s], first), (GROUPS * s + NEW) * ROW
        for i in range(cells):
            old[i] = 0.0 if abs(work[new + i]) < FLUSH else work[new + i]

"""Taking one block of cells through a reaction step, in as many substeps as it needs.

A block is the tuple (passes, work, constants, cells, species): the addresses of the generated
passes, pointers to their data, and the numbers of cells and species. Each function starts from
the rows OLD. It leaves the result in NEW or, if it fails, the last sound state in OLD.
"""

from typing import Any

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.layout import (
    DONE,
    EXHAUSTED,
    HOPELESS,
    RETRIES,
    ROW,
    STEP,
    STUCK,
    SUBSTEPS,
    TIME,
    UNCONVERGED,
)  # fmt: skip
from rdforest.engine.kernels.native import call

Block = tuple[tuple[int, int, int], Any, Any, int, int]
# σ, Newton's tolerance and its most iterations
Method = tuple[float, float, int]

# An iterate that would go negative in a safe step falls to this fraction of the last one.
_GUARD = 1e-3
_SAFE_ITERATIONS = 50


@helper
def _solve(block: Block, method: Method, t: float, tau: float, safe: bool) -> bool:
    """One σ-weighted step, or if `safe` an implicit one that cannot find a negative root."""
    (start, iterate, _), work, constants, cells, _ = block
    sigma, tolerance, iterations = method
    arguments = (work, constants, cells, t, tau, 1.0 if safe else sigma, tolerance, _GUARD * safe)
    if call(start, (*arguments, 0)):
        return False
    for again in range(max(iterations, _SAFE_ITERATIONS * safe) - 1):
        flags = call(iterate, (*arguments, again))
        if flags & HOPELESS or not flags & UNCONVERGED:
            return bool(flags == 0)
    return False


@helper
def _accept(block: Block) -> None:
    _, work, _, cells, species = block
    for s in range(species):
        old, new = (1 + s) * ROW, (1 + species + s) * ROW
        for i in range(cells):
            work[old + i] = work[new + i]


@helper
def fixed(block: Block, method: Method, t: float, span: float, budget: int, report: Array) -> int:
    """One step if that works; else halves, then quarters, then ever shorter safe steps."""
    done, share, safe = 0.0, 1.0, False
    for _ in range(budget):
        share = min(share, 1.0 - done)
        report[TIME], report[STEP] = t + done * span, share * span
        if _solve(block, method, t + done * span, share * span, safe):
            report[SUBSTEPS] += 1
            done += share
            if done >= 1.0:
                return DONE
            _accept(block)
            share = min(2.0 * share, 0.25) if safe else share
            continue
        report[RETRIES] += 1
        if share < 1e-12:
            return STUCK
        if share <= 0.25 and not safe:
            safe = True
        else:
            share *= 0.5
    return EXHAUSTED


@helper
def controlled(
    block: Block, method: Method, t: float, span: float, budget: int, report: Array,
    tolerance: float, longest: float,
) -> int:  # fmt: skip
    """Substeps that hold the error of every density, relative to itself, under the tolerance."""
    (_, _, correct), work, constants, cells, _ = block
    sigma = method[0]
    exponent = -1.0 / 3.0 if sigma == 0.5 else -0.5
    done, tau = 0.0, span
    for _ in range(budget):
        shortest = 1e-13 * done if done > 0.0 else 1e-20 * span
        tau = min(max(min(tau, longest), shortest), span - done)
        report[TIME], report[STEP] = t + done, tau
        error = 1e6
        if not _solve(block, method, t + done, tau, False):
            report[RETRIES] += 1
        elif call(correct, (work, constants, cells, t + done, tau, sigma, tolerance, 0.0, 0)) == 0:
            error = 1e-6
            for i in range(cells):
                error = max(error, work[i])
        if error > 1.0 and tau <= shortest:
            # Where a density leaves zero or reaches it, no step is short enough to pass.
            if not _solve(block, method, t + done, tau, True):
                return STUCK
            error = 0.5
        if error <= 1.0:
            report[SUBSTEPS] += 1
            if tau >= span - done:
                return DONE
            done += tau
            _accept(block)
        tau *= min(max(0.85 * error**exponent, 0.1), 5.0)
    return EXHAUSTED

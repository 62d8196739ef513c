"""Taking one block of cells through a reaction step, in as many substeps as it needs.

Each sound substep is written to the state, so after a failure it holds the last sound densities.
"""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.layout import (
    CELLS,
    DONE,
    EXHAUSTED,
    FIRST_CELL,
    RETRIES,
    STEP,
    STUCK,
    SUBSTEPS,
    TIME,
)
from rdforest.engine.kernels.native import call
from rdforest.engine.kernels.newton import Block, Method, accept, solve


@helper
def fixed(block: Block, method: Method, t: float, span: float, budget: int, report: Array) -> int:
    """One step. If that fails, cell by cell, so that one's trouble costs the others no accuracy."""
    if solve(block, method, t, span, False):
        accept(block)
        return DONE
    passes, (inputs, first, cells, work, constants), least = block
    for cell in range(first, first + cells):
        alone = (passes, (inputs, cell, min(cells, 1), work, constants), least)
        status = _persist(alone, method, t, span, budget, report)
        if status != DONE:
            report[FIRST_CELL], report[CELLS] = cell, 1
            return status
    return DONE


@helper
def _persist(
    block: Block, method: Method, t: float, span: float, budget: int, report: Array
) -> int:
    """One step if that works; else halves, then quarters, then ever shorter safe steps."""
    done, share, safe = 0.0, 1.0, False
    for _ in range(budget):
        share = min(share, 1.0 - done)
        report[TIME], report[STEP] = t + done * span, share * span
        if solve(block, method, t + done * span, share * span, safe):
            report[SUBSTEPS] += 1
            accept(block)
            done += share
            if done >= 1.0:
                return DONE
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
    (_, _, correct, _), data, _ = block
    _, _, cells, work, _ = data
    sigma = method[0]
    exponent = -1.0 / 3.0 if sigma == 0.5 else -0.5
    done, tau = 0.0, span
    for _ in range(budget):
        shortest = 1e-13 * done if done > 0.0 else 1e-20 * span
        tau = min(max(min(tau, longest), shortest), span - done)
        report[TIME], report[STEP] = t + done, tau
        error = 1e6
        if not solve(block, method, t + done, tau, False):
            report[RETRIES] += 1
        elif call(correct, (data, t + done, tau, sigma, tolerance)) == 0:
            error = 1e-6
            for i in range(cells):
                error = max(error, work[i])
        if error > 1.0 and tau <= shortest:
            # Where a density leaves zero or reaches it, no step is short enough to pass.
            if not solve(block, method, t + done, tau, True):
                return STUCK
            error = 0.5
        if error <= 1.0:
            report[SUBSTEPS] += 1
            accept(block)
            if tau >= span - done:
                return DONE
            done += tau
        tau *= min(max(0.85 * error**exponent, 0.1), 5.0)
    return EXHAUSTED

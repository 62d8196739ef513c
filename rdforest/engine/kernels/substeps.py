"""Taking one block of cells through a reaction step, in as many substeps as it needs.

Each substep is written to the state, so after a failure that holds the last admissible densities.
"""

import math

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.layout import (
    CELLS,
    DONE,
    EXHAUSTED,
    FIRST_CELL,
    GROUPS,
    KNOWN,
    RETRIES,
    ROW,
    STEP,
    STUCK,
    SUBSTEPS,
    TIME,
)
from rdforest.engine.kernels.native import call, from_bits
from rdforest.engine.kernels.newton import Block, Method, accept, solve

# The explicit step damps a decay λ well up to this τλ.
_EXPLICIT_REACH = 2.5
# After an implicit step has failed, so many are explicit before the next is tried.
_EXPLICIT_TURNS = 8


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
    """Substeps that hold the error of every density, relative to itself, under the tolerance.

    If the block has an explicit pass, that takes every substep at which it is stable.
    """
    (_, _, _, correct, explicit, stiffness), data, _ = block
    sigma = method[0]
    done, tau, stable, turns = 0.0, span, math.inf if explicit else 0.0, 0
    missed = False
    _assume_exact_rates(block)
    for _ in range(budget):
        shortest = 1e-13 * done if done > 0.0 else 1e-20 * span
        tau = min(max(min(tau, longest, stable if turns > 0 else tau), shortest), span - done)
        report[TIME], report[STEP] = t + done, tau
        error, implicit, turns = math.inf, tau > stable, turns - 1
        if not implicit or solve(block, method, t + done, tau, False):
            judge = correct if implicit else explicit
            error = from_bits(call(judge, (data, t + done, tau, sigma, tolerance)))
        else:
            report[RETRIES] += 1
        error = max(error, 1e-6) if error < 1e6 else 1e6
        missed |= error > 1.0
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
        if explicit and missed:
            decay = from_bits(call(stiffness, (data, t + done, tau, sigma, tolerance)))
            stable = _EXPLICIT_REACH / decay if decay < math.inf else 0.0
        order = (3.0 if sigma == 0.5 else 2.0) if implicit else 5.0
        proposal = tau * min(max(0.85 * error ** (-1.0 / order), 0.1), 5.0 if implicit else 2.0)
        if implicit and proposal < stable < tau:
            proposal, turns = stable, _EXPLICIT_TURNS
        # An explicit step that failed for stiffness says nothing against an implicit one.
        if implicit or error <= 1.0 or proposal < stable:
            tau = proposal
    return EXHAUSTED


@helper
def _assume_exact_rates(block: Block) -> None:
    _, (_, _, cells, work, _), least = block
    for s in range(len(least)):
        for i in range(cells):
            work[(GROUPS * s + KNOWN) * ROW + i] = 0.0

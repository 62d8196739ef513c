"""How much error a step of the unsplit method may have, so that the run's follows the tolerance.

The figures are calibrated by benchmarks/tolerance.py.
"""

from rdforest.case.case import Problem
from rdforest.engine.methods.explicit import Errors
from rdforest.model.operations import CORNERED
from rdforest.model.tree import depending_on

# In multiples of the tolerance. The greatest errors are in stiff modes, and fade within a step or
# two, so they matter most in a step that is recorded.
_USUAL, _AT_A_RECORD = Errors(3.0, 15.0, 5.0), Errors(3.0, 2.0, 5.0)
# Unless transport on the grid is so many times as fast as the reactions, few modes are stiff, and
# errors last and add up. They are then allowed less in proportion, down to the second share.
_FADING, _LEAST_SHARE = 50.0, 0.1
# Across a jump or a corner that no step ends on, the estimate has no order to spare.
_ROUGH_SHARE = 0.2


class Allowance:
    def __init__(self, problem: Problem) -> None:
        self._records = set(problem.schedule.times)
        self._tolerance = problem.schedule.tolerance or 0.0
        self._share = (
            _ROUGH_SHARE if problem.model.jumps or _has_travelling_corner(problem) else 1.0
        )

    def __call__(self, end: float, moving: float, reacting: float) -> Errors:
        """For a step to `end`, given the fastest rates of transport and of the reactions."""
        share = max(moving / (_FADING * reacting), _LEAST_SHARE) if reacting else 1.0
        overall, greatest, sparse = _AT_A_RECORD if end in self._records else _USUAL
        scale = self._tolerance * min(share, 1.0)
        return Errors(
            self._tolerance * min(share, self._share) * overall, scale * greatest, scale * sparse
        )


def _has_travelling_corner(problem: Problem) -> bool:
    """As degree-days have, whose season starts at another time in each place."""
    trees = problem.rate_trees()
    timed, placed = (depending_on(names, *trees) for names in (["t"], problem.grid.local))
    return any(node.op in CORNERED for node in timed & placed)

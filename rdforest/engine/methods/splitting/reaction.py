"""The reaction step: the model's generated passes, run by the kernel that all models share."""

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.codegen.inputs import lift
from rdforest.engine.codegen.reaction import pass_source
from rdforest.engine.context import Context
from rdforest.engine.failure import reaction_failure
from rdforest.engine.inputs import Inputs
from rdforest.engine.jit.machine import compiled
from rdforest.engine.kernels import layout
from rdforest.engine.state import State, aligned_zeros
from rdforest.errors import SimulationError
from rdforest.grid.grid import within
from rdforest.model.switches import FIXED_SLIDING, STEP, at_start, sliding

# An irrational share, so that the points of a first substep cannot all meet one phase of a season.
_FORCED_SHARE = (3 - 5**0.5) / 2
# Fixed steps of high order are cut where the reaction would miss even this.
_FIXED_TOLERANCE = 0.05
# A smooth run checks the substeps by comparing whole steps, so they need no margin of their own.
_SMOOTH_MARGIN = 10


class Reaction:
    """`substeps` is the most that any block took in the last call.

    If it is `alone`, nothing moves, so no comparison of steps will check its work.
    """

    def __init__(self, context: Context, alone: bool) -> None:
        from rdforest.engine.kernels.react import react

        self._context, problem, workers = context, context.problem, context.workers
        model, scheme, grid = problem.model, problem.scheme, problem.grid
        roots = [within(grid, each) for each in problem.switched.rates]
        changing = [*model.names, *map(at_start, [*model.names, "t"]), STEP]
        roots = sliding(roots, model.names, problem.schedule.tolerance or FIXED_SLIDING)
        lifted = lift(roots, changing, grid.local)
        self._inputs = Inputs(context)
        self._fields = [np.empty(grid.shape) for _ in lifted.fields]
        fields = map(self._inputs.keep, lifted.fields, self._fields)
        self._addresses = np.array([*[0] * len(model.names), *fields], dtype=np.int64)
        nonnegative = [each.nonnegative for each in model.species]
        self._tolerance = problem.schedule.tolerance or _FIXED_TOLERANCE * scheme.high_order
        self._tolerance *= _SMOOTH_MARGIN if scheme.smooth and scheme.high_order else 1
        forced = any("t" in each.reaction.variables for each in model.species)
        explicit = scheme.high_order
        used = {"start": True, "iterate": True, "screen": scheme.sigma < 0.5}
        used |= {"correct": bool(self._tolerance), "explicit": explicit, "stiffness": explicit}

        def address(name: str) -> int:
            return compiled(pass_source(name, lifted, nonnegative))

        self._work = aligned_zeros(workers, layout.GROUPS * len(model.species) * layout.ROW)
        self._reports = aligned_zeros(workers, layout.REPORT)
        self._counters = np.zeros((workers, layout.REPORT), dtype=np.int64)
        self._least = np.array([each.least for each in model.species])
        firsts = np.arange(0, grid.size, layout.BLOCK)
        if grid.mask is not None:
            firsts = firsts[np.logical_or.reduceat(grid.mask.ravel(), firsts)]
        self._setup = (
            tuple(address(name) if needed else 0 for name, needed in used.items()),
            (scheme.sigma, scheme.newton_tolerance, scheme.newton_iterations),
            self._inputs.constants(lifted.constants),
            self._work,
            self._reports,
            self._counters,
            self._least,
            grid.size,
            firsts,
            self._addresses,
        )
        self._react = react
        self._longest_share = _FORCED_SHARE if forced and (alone or not explicit) else 1.0
        # A few seconds' worth of substeps for one block.
        self._budget = 30_000_000 // min(grid.size, 100) if self._tolerance else 20_000

    @property
    def substeps(self) -> int:
        return int(self._reports[:, layout.SUBSTEPS].max())

    def advance(self, state: State, t: float, span: float) -> bool:
        """Advance the state in place. True if any part of the step had to be redone."""
        longest = span * self._longest_share
        limits = (t, span, self._tolerance, longest, self._budget)
        self._inputs.refresh()
        self._addresses[: len(state)] = state.addresses
        self._counters.fill(0)
        if self._react(self._context.workers, *self._setup, *limits):
            raise self._failure(state)
        return any(self._reports[:, layout.RETRIES].tolist())

    def _failure(self, state: State) -> SimulationError:
        failed = self._reports[:, layout.STATUS] != layout.DONE
        worker = int(np.argmin(np.where(failed, self._reports[:, layout.TIME], np.inf)))
        report: Array = self._reports[worker]
        first, cells = int(report[layout.FIRST_CELL]), int(report[layout.CELLS])
        rows = self._work[worker].reshape(-1, layout.ROW)[:, :cells]
        new, change = (rows[group :: layout.GROUPS] for group in (layout.NEW, layout.CHANGE))
        with np.errstate(all="ignore"):
            trouble = np.abs(change) / (np.abs(new) + layout.TINY) + (new < self._least[:, None])
        # The cell furthest from converging; argmax takes NaN as the largest.
        cell = first + int(np.argmax(trouble.max(axis=0)))
        return reaction_failure(
            self._context,
            np.array([state[index].flat[cell] for index in range(len(state))]),
            cell,
            report[layout.TIME],
            report[layout.STEP],
            exhausted=report[layout.STATUS] == layout.EXHAUSTED,
        )

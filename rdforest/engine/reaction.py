"""The reaction step: the model's generated passes, run by the kernel that all models share."""

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Problem
from rdforest.engine.codegen.inputs import lift
from rdforest.engine.codegen.newton import newton_source
from rdforest.engine.failure import reaction_failure
from rdforest.engine.kernels import layout
from rdforest.engine.kernels.cache import load_generated
from rdforest.engine.kernels.react import react
from rdforest.engine.state import State, aligned_zeros
from rdforest.errors import SimulationError

# An irrational share, so that the points of a first substep cannot all meet one phase of a season.
_FORCED_SHARE = (3 - 5**0.5) / 2


class Reaction:
    """`substeps` is the most that any block took in the last call."""

    def __init__(self, problem: Problem, workers: int) -> None:
        self._problem, self._workers = problem, workers
        model, scheme, grid = problem.model, problem.scheme, problem.grid
        lifted = lift([each.reaction.tree for each in model.species], model.names, grid.names)
        module = load_generated(newton_source(lifted, [each.nonnegative for each in model.species]))
        work_size = layout.row_of(layout.GROUPS, len(lifted.fields), len(model.species))
        self._work = aligned_zeros(workers, work_size)
        self._reports = aligned_zeros(workers, layout.REPORT)
        self._setup = (
            (module.start.address, module.iterate.address, module.correct.address),
            (scheme.sigma, scheme.newton_tolerance, scheme.newton_iterations),
            lifted.constant_values(),
            lifted.field_values(grid),
            self._work,
            self._reports,
        )
        self._tolerance = problem.schedule.tolerance or 0.0
        forced = any("t" in each.reaction.variables for each in model.species)
        self._longest_share = _FORCED_SHARE if forced else 1.0
        # A few seconds' worth of substeps for one block.
        self._budget = 30_000_000 // min(grid.size, 100) if self._tolerance else 20_000

    @property
    def substeps(self) -> int:
        return int(self._reports[:, layout.SUBSTEPS].max())

    def advance(self, state: State, t: float, span: float) -> bool:
        """Advance the state in place. True if any part of the step had to be redone."""
        longest = span * self._longest_share
        limits = (t, span, self._tolerance, longest, self._budget)
        if react(self._workers, *self._setup, state.pool.flat, state.rows, *limits):
            raise self._failure()
        return any(self._reports[:, layout.RETRIES].tolist())

    def _failure(self) -> SimulationError:
        failed = self._reports[:, layout.STATUS] != layout.DONE
        worker = int(np.argmin(np.where(failed, self._reports[:, layout.TIME], np.inf)))
        report: Array = self._reports[worker]
        rows = self._work[worker].reshape(-1, layout.ROW)[:, : int(report[layout.CELLS])]
        # The first row holds each cell's last measure of error, and argmax takes NaN as largest.
        cell = int(np.argmax(rows[0]))
        return reaction_failure(
            self._problem,
            rows[1 : 1 + len(self._problem.model.species), cell],
            int(report[layout.FIRST_CELL]) + cell,
            report[layout.TIME],
            report[layout.STEP],
            exhausted=report[layout.STATUS] == layout.EXHAUSTED,
        )

"""Members as runs of one simulation, which is set up once."""

from collections.abc import Sequence
from dataclasses import replace

from rdforest.arrays import Array
from rdforest.case.case import Case, problem_of, with_problem
from rdforest.case.checks import check_values
from rdforest.engine.stability import check_step
from rdforest.runner import Run
from rdforest.studies.ensemble.symbols import node_of, with_symbols


class Reruns:
    """`case` gives each name a plain number, which becomes a step function that never jumps."""

    def __init__(self, case: Case, names: Sequence[str], threads: int | None) -> None:
        problem, self._threads = problem_of(case), threads
        nodes = [node for name in names if (node := node_of(problem, name))]
        fixed = problem.forcing.reads | problem.decisive
        self.possible = len(nodes) == len(names) and fixed.isdisjoint(nodes)
        self._forcing = problem.forcing.until(problem.schedule.end)
        symbols = {node: self._forcing.constant() for node in nodes}
        self._names = [each.name for each in symbols.values()]
        problem = replace(with_symbols(problem, symbols), forcing=self._forcing)
        self._case = with_problem(case, problem)
        self._run: Run | None = None

    def member(self, row: Array) -> tuple[Case, Run]:
        """They are valid until the next call."""
        self._forcing.hold(dict(zip(self._names, row.tolist(), strict=True)))
        check_values(problem_of(self._case))
        if self._run:
            check_step(problem_of(self._case))
            self._run.simulation.restart()
        else:
            self._run = Run(self._case, self._threads)
        return self._case, self._run

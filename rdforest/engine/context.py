"""What all parts of a running simulation share."""

from rdforest.arrays import Array, Value
from rdforest.case.case import Problem
from rdforest.engine.state import State
from rdforest.model.evaluate import evaluate
from rdforest.model.tree import Expr


class Context:
    """`forcing` holds the step functions' present values, and `epoch` counts their changes.

    `middle` is the middle of the split step that is being taken. `run` counts the unbroken runs of
    equal steps; nothing is remembered from one to the next. `fineness` is the number of parts
    into which a step was cut to estimate its error: substeps must shrink as much, or the estimate
    would not see theirs. `warnings` has at most one on each subject.
    """

    def __init__(self, problem: Problem, workers: int) -> None:
        self.problem, self.workers = problem, workers
        self.forcing = problem.forcing.at(problem.schedule.start)
        self.epoch, self.run, self.middle = 0, 0, problem.schedule.start
        self.fineness = 1
        self.warnings: dict[str, str] = {}
        self._coordinates = problem.grid.coordinates()

    def enter(self, t: float) -> None:
        """Take the forcing of time t, and keep it up to the next jump, that instant included."""
        if (forcing := self.problem.forcing.at(t)) != self.forcing:
            self.forcing = forcing
            self.epoch += 1

    def values(self, t: float, state: State | None = None) -> dict[str, Value]:
        species = (
            {name: state[i] for i, name in enumerate(self.problem.model.names)} if state else {}
        )
        return {**self.forcing, **self._coordinates, **species, "t": t}

    def evaluate(self, tree: Expr, t: float, state: State) -> Array:
        return evaluate(tree, self.values(t, state))

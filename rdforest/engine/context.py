"""What all parts of a running simulation share."""

from rdforest.arrays import Array, Value
from rdforest.case.case import Problem
from rdforest.engine.space.operator import Operator
from rdforest.engine.state import Spare, State
from rdforest.model.evaluate import evaluate
from rdforest.model.tree import Expr


class Context:
    """`forcing` holds the step functions' present values, and `epoch` counts their changes.

    `warnings` has at most one on each subject.
    """

    def __init__(self, problem: Problem, workers: int) -> None:
        self.problem, self.workers, self.operator = problem, workers, Operator(problem)
        self.mesh, self._spare = self.operator.mesh, Spare(problem.grid.shape)
        self.forcing, self.epoch = problem.forcing.at(problem.schedule.start), 0
        self.warnings: dict[str, str] = {}

    def new_state(self) -> State:
        return State(len(self.mesh.species), self._spare)

    def enter(self, t: float) -> None:
        """Take the forcing of time t, and keep it up to the next jump, that instant included."""
        if (forcing := self.problem.forcing.at(t)) != self.forcing:
            self.forcing = forcing
            self.epoch += 1

    def values(self, t: float, state: State | None = None) -> dict[str, Value]:
        species = {name: state[i] for i, name in enumerate(self.mesh.species)} if state else {}
        return {**self.forcing, **self.mesh.layers, **species, "t": t}

    def evaluate(self, tree: Expr, t: float, state: State) -> Array:
        return evaluate(tree, self.values(t, state))

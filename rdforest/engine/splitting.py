"""Reaction and transport, taken in turn."""

from collections.abc import Iterator

from rdforest.case.case import Problem
from rdforest.engine.diffusion import Diffusion
from rdforest.engine.reaction import Reaction
from rdforest.engine.solvers import LineSolver, PlaneSolver, Solver
from rdforest.engine.state import State


class Splitting:
    """Lie's R(τ) T(τ), which is Samarskaya's A.4 then A.5, or Strang's R(τ/2) T(τ) R(τ/2).

    `retries` counts the reaction and transport steps that had to be redone in a safer way.
    """

    def __init__(self, problem: Problem, workers: int) -> None:
        self.reaction = Reaction(problem, workers)
        self.transports = [each for each in _transports(problem, workers) if not each.idle]
        self.retries = {"reaction": 0, "transport": 0}
        self._strang = problem.scheme.splitting == "strang" and bool(self.transports)
        self.order = 2 if self._strang and problem.scheme.sigma == 0.5 else 1

    def stable_step(self, t: float) -> float:
        return min(transport.stable_step(t) for transport in self.transports)

    def steps(self, state: State, start: float, end: float, count: int) -> Iterator[float]:
        """Take equal steps, and yield the time after each. Only the last state is a whole one.

        Strang's closing half reaction and the next step's opening half are taken as one.
        """
        tau = (end - start) / count
        lead = tau / 2 if self._strang else tau
        self.react(state, start, lead)
        for index in range(count):
            t = start + index * tau
            for transport in self.transports:
                self.retries["transport"] += transport.advance(state, t, tau)
            if index < count - 1:
                self.react(state, t + lead, tau)
            elif self._strang:
                self.react(state, t + lead, lead)
            yield t + tau

    def react(self, state: State, t: float, span: float) -> None:
        self.retries["reaction"] += self.reaction.advance(state, t, span)


def _transports(problem: Problem, workers: int) -> list[Diffusion]:
    grid = problem.grid
    mobile = [index for index, each in enumerate(problem.model.species) if each.mobile]
    if not grid.axes or not mobile:
        return []
    solver: Solver = LineSolver(grid) if len(grid.axes) == 1 else PlaneSolver(grid, workers)
    return [Diffusion(problem, index, solver) for index in mobile]

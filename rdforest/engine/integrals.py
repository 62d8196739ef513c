"""Giving the compiled reactions their integrals, at each stage of a step.

A switch on a total, such as where(total(N) > 50, …), is shared by all cells. Where the rates on
both sides point towards its threshold s = 0, the solution slides along it, with the rate θf⁺ + (1 −
θ)f⁻ (see model/switches.py). Here θ is one number, which makes s fall evenly to 0 over the step.
"""

import numpy as np

from rdforest.arrays import Value
from rdforest.engine.context import Context
from rdforest.engine.space.integrals import RateOfChange
from rdforest.engine.state import State
from rdforest.grid.grid import within
from rdforest.model.evaluate import evaluate
from rdforest.model.operations import SINGULAR
from rdforest.model.switches import FIXED_SLIDING, SHORTFALL
from rdforest.model.tree import depending_on


class StageIntegrals:
    """`start` has the values at the start of the step. `sliding` has ds/dt for each such switch.

    With `transport`, that takes part in the stages too.
    """

    def __init__(self, context: Context, transport: bool) -> None:
        self._context, self._transport, problem = context, transport, context.problem
        self._model, (self._rates, self._switches) = problem.model, problem.switched
        self._changes = {k: RateOfChange(problem, v.level) for k, v in self._switches.items()}
        self._tolerance = problem.schedule.tolerance or FIXED_SLIDING
        trees = self._model.with_inner(*self._model.reactions)
        living = depending_on([*self._model.names, *self._model.coupling], *trees)
        # A stage may dip below zero where the step's result does not.
        singular = any(node.op in SINGULAR for node in living)
        self._clipped = [each.name for each in self._model.species if singular and each.nonnegative]
        self.start: dict[str, Value] = {}
        self.sliding: dict[str, float] = {}
        self._first: tuple[object, dict[str, Value]] = (None, {})

    def begin(self, state: State, t: float, tau: float) -> None:
        """Start a step, and give the context its `start`."""
        self.sliding = {}
        values = self._values(state, t)
        for name, switch in self._switches.items():
            level, size = float(evaluate(switch.level, values)), self._size(name, values)
            # It arrives later than it would, so only from so near that this does no harm.
            if level**2 <= self._tolerance * size**2:
                above, below = self._sides(name, values)
                aim, speed = level * (SHORTFALL - 1) / tau, abs(above if level > 0 else below)
                arrives = above < below and above <= min(aim, 0) and below >= max(aim, 0)
                if arrives and abs(level) * speed * tau <= self._tolerance * size**2:
                    self.sliding[name] = aim
                    values[name] = (below - aim) / (below - above)
        self.start = {name: values[name] for name in self._context.coupled}
        self._context.couple(self.start)

    def at(self, state: State, t: float) -> dict[str, Value]:
        """Those of a later stage."""
        values = self._values(state, t)
        for name, aim in self.sliding.items():
            above, below = self._sides(name, values)
            if above < below:
                values[name] = min(max((below - aim) / (below - above), 0.0), 1.0)
        return {name: values[name] for name in self._context.coupled}

    def _values(self, state: State, t: float) -> dict[str, Value]:
        values = self._context.values(t, state)
        values |= {name: np.maximum(values[name], 0.0) for name in self._clipped}
        return self._context.operator.completed(values)

    def _size(self, name: str, values: dict[str, Value]) -> float:
        """Of the two that the switch compares: now or, since a threshold may be 0, at the start."""
        problem = self._context.problem
        if (run := (problem.forcing.at(problem.schedule.start), problem.seed)) != self._first[0]:
            self._first = run, self._context.operator.completed(problem.initial_values())
        compared = next(iter(self._switches[name].tests)).args
        return max(abs(float(evaluate(e, v))) for e in compared for v in (values, self._first[1]))

    def _sides(self, name: str, values: dict[str, Value]) -> tuple[float, float]:
        """ds/dt with the rates from above the threshold, and with those from below."""
        operator, grid = self._context.operator, self._context.problem.grid
        moving = operator.transport(values) if self._transport else np.zeros(len(self._rates))
        above, below = (
            self._changes[name](
                values,
                {
                    species: evaluate(within(grid, rate), values | {name: side}) + moved
                    for species, rate, moved in zip(
                        self._model.names, self._rates, moving, strict=True
                    )
                },
            )
            for side in (1.0, 0.0)
        )
        return above, below

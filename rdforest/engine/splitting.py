"""Reaction and transport, taken in turn."""

import math
from collections.abc import Iterator

from rdforest.engine.context import Context
from rdforest.engine.reaction import Reaction
from rdforest.engine.state import State
from rdforest.engine.transport.coupling import CouplingLimit
from rdforest.engine.transport.transport import Transport


class Splitting:
    """Lie's R(τ) T(τ), which is Samarskaya's A.4 then A.5, or Strang's R(τ/2) T(τ) R(τ/2).

    `retries` counts the reaction and transport steps that had to be redone in a safer way.
    """

    def __init__(self, context: Context) -> None:
        self._context, problem = context, context.problem
        self.reaction = Reaction(context)
        mobile = [
            i for i, each in enumerate(problem.model.species) if each.mobile and problem.grid.axes
        ]
        self.transports = [each for index in mobile if not (each := Transport(context, index)).idle]
        self.coupling = CouplingLimit(context)
        self.retries = {"reaction": 0, "transport": 0}
        self._strang = problem.scheme.splitting == "strang" and bool(self.transports)
        self.order = 2 if self._strang and problem.scheme.sigma == 0.5 else 1
        # (transport, its start and its length as shares of the step)
        self._sequence = [(each, 0.0, 1.0) for each in self.transports]
        moving = {each.species.name for each in self.transports}
        if self._strang and any(
            each.species.reads & (moving - {each.species.name}) for each in self.transports
        ):
            # Transports that read each other's species keep second order only in mirror order.
            *outer, inner = self.transports
            self._sequence = [(each, 0.0, 0.5) for each in outer] + [(inner, 0.0, 1.0)]
            self._sequence += [(each, 0.5, 0.5) for each in reversed(outer)]

    def stable_step(self, state: State, t: float) -> float:
        """The longest step that neither blows up nor has to be redone for its length alone."""
        limits = [transport.stable_step(state, t) for transport in self.transports]
        return min(*limits, self.coupling.longest_step(state, t), math.inf)

    def steps(
        self, state: State, start: float, end: float, count: int, parts: int
    ) -> Iterator[float]:
        """Take `count` equal steps, each in `parts`, and yield the time after each part.

        Only the last state is a whole one.
        Strang's closing half reaction and the next step's opening half are taken as one.
        """
        self._context.run += 1
        self._context.fineness = parts
        count *= parts
        tau = (end - start) / count
        lead = tau / 2 if self._strang else tau
        self._react(state, start, lead)
        for index in range(count):
            t = start + index * tau
            self._context.middle = t + tau / 2
            redone = [
                each.advance(state, t + first * tau, share * tau)
                for each, first, share in self._sequence
            ]
            self.retries["transport"] += any(redone)
            if index < count - 1:
                self._react(state, t + lead, tau)
            elif self._strang:
                self._react(state, t + lead, lead)
            yield t + tau

    def _react(self, state: State, t: float, span: float) -> None:
        self.retries["reaction"] += self.reaction.advance(state, t, span)

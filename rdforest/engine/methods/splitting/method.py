"""Reaction and transport, taken in turn."""

import math
from collections import deque
from collections.abc import Iterator

from rdforest.engine.context import Context
from rdforest.engine.methods.doubling import DoubledMethod, Doubling
from rdforest.engine.methods.splitting.coefficients import lines_alike
from rdforest.engine.methods.splitting.coupling import CouplingLimit
from rdforest.engine.methods.splitting.integrals import NonlocalReaction
from rdforest.engine.methods.splitting.reaction import Reaction
from rdforest.engine.methods.splitting.step import Step
from rdforest.engine.methods.splitting.transport import Transport, check_terms
from rdforest.engine.state import State
from rdforest.engine.toolchain import load_kernels

# The Crank-Nicolson step flips the sign of the shortest waves, so an extrapolation from one step
# and two would amplify them by 5/3. From two and four it amplifies none.
_COARSE_STEPS = 2
# The gap between the two overrates the error of what is extrapolated from them. So a smooth run may
# have a gap of up to this many tolerances, times the step's share of the time so far.
_SMOOTH_MARGIN = 80.0
# Conditions are tested after about this many of the reaction's substeps.
_SUBSTEPS_BETWEEN_TESTS = 12
# The first step between tests, and the shortest, as shares of the time to the first record.
_FIRST_WATCHED, _SHORTEST_WATCHED = 1e-4, 1e-9
# Nor is one shorter than this share of the time itself.
_TIME_RESOLUTION = 1e-13


class Splitting(DoubledMethod):
    """Lie's R(τ) T(τ), which is A.4 then A.5 of Samarskaya (1989), or Strang's R(τ/2) T(τ) R(τ/2).

    R is the reaction and T the transport. Each solves ŵ − στ F(ŵ) = w + (1 − σ)τ F(w), which at
    σ = 1/2 is the Crank-Nicolson scheme. Strang's step is then symmetric, so its error is a series
    in τ². With `high_order`, Richardson's extrapolation removes the first term and leaves fourth
    order. The reaction must then be of high order too, since the σ step's error in the half steps
    at the two ends does not fit the series.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        check_terms(context)
        problem, schedule, scheme = self.problem, self.problem.schedule, self.problem.scheme
        mobile = [
            i for i, each in enumerate(problem.model.species) if each.mobile and problem.grid.axes
        ]
        coupled = bool(problem.model.coupling)
        kernels = ["react"] + ["compare"] * bool(
            (mobile or coupled) and (schedule.tolerance or scheme.high_order)
        )
        implicit = [each for each in problem.model.species if each.diffuses and not each.carrier]
        if implicit and len(problem.grid.axes) > 1:
            kernels.append("adi" if lines_alike(context, implicit[0]) else "adi_varying")
        load_kernels(kernels, context.workers)
        self._transports = [t for index in mobile if not (t := Transport(context, index)).idle]
        alone = not self._transports and not coupled
        self._reaction = (NonlocalReaction if coupled else Reaction)(context, not self._transports)
        self._coupling = CouplingLimit(context)
        self._strang = scheme.splitting == "strang" and bool(self._transports)
        symmetric = self._strang or (coupled and not self._transports)
        self.order = 2 if symmetric and scheme.sigma == 0.5 else 1
        self.controls_error = bool(schedule.tolerance) and alone
        self.stability_varies = self._coupling.varies
        self._extrapolates_fixed = bool(scheme.high_order and schedule.step and not alone)
        # (transport, its start and its length as shares of the step)
        self._sequence = [(each, 0.0, 1.0) for each in self._transports]
        moving = {each.species.name for each in self._transports}
        if self._strang and any(
            each.species.reads & (moving - {each.species.name}) for each in self._transports
        ):
            # Transports that read each other's species keep second order only in mirror order.
            *outer, inner = self._transports
            self._sequence = [(each, 0.0, 0.5) for each in outer] + [(inner, 0.0, 1.0)]
            self._sequence += [(each, 0.5, 0.5) for each in reversed(outer)]
        interval = schedule.times[1] - schedule.start
        self.watched_step = _FIRST_WATCHED * interval
        # Without a floor, steps would close in on a singularity for ever.
        latest = max(abs(schedule.start), abs(schedule.end))
        self._shortest_watched = max(_SHORTEST_WATCHED * interval, _TIME_RESOLUTION * latest)

    def prepare(self, state: State, t: float) -> None:
        super().prepare(state, t)
        if self._extrapolates_fixed:
            self.doubling = Doubling(self.context)
        for each in self._transports:
            each.prepare(state, t)

    def stable_step(self, state: State, t: float) -> float:
        """A fixed step that is too long at σ < 1/2 is redone, so it is not limited here."""
        limited = self._transports if self.problem.schedule.tolerance else []
        limits = [each.stable_step(state, t) for each in limited]
        return min(*limits, self._coupling.longest_step(state, t), math.inf)

    def step(self, state: State, t: float, tau: float) -> None:
        if self._extrapolates_fixed:
            self.doubling.advance(self._split_steps, state, t, t + tau, _COARSE_STEPS)
            self.doubling.extrapolate(state)
        else:
            deque(self._split_steps(state, t, t + tau, 1, 1), maxlen=0)

    def advance(
        self, state: State, start: float, end: float, count: int, refinement: int
    ) -> Iterator[float]:
        steps = super().advance if self._extrapolates_fixed else self._split_steps
        return steps(state, start, end, count, refinement)

    def steps_per_attempt(self, proposal: float, longest: float) -> int:
        """Extrapolation pays only where the error limits the step.

        After a jump, only one step against two can see the shortest waves.
        """
        smooth = self.problem.scheme.high_order and not self.restarted
        return _COARSE_STEPS if smooth and proposal < longest else 1

    def attempt(self, state: State, trial: State, t: float, end: float, count: int) -> list[float]:
        errors = super().attempt(state, trial, t, end, count)
        if count == 1 or not self.problem.scheme.smooth:
            return errors
        margin = max(_SMOOTH_MARGIN * (end - t) / (end - self.problem.schedule.start), 1.0)
        return [each / margin for each in errors]

    def accept(self, trial: State, tau: float, count: int) -> int:
        if count > 1:
            self.doubling.extrapolate(trial)
        # A reaction that depends on time takes three substeps at the least.
        substeps, last = self._reaction.substeps, tau / 4 if self._transports else tau
        pace = _SUBSTEPS_BETWEEN_TESTS * last / substeps if substeps > 3 else math.inf
        self.watched_step = max(min(pace, max(2 * tau, self.watched_step)), self._shortest_watched)
        return super().accept(trial, tau, count)

    def _split_steps(
        self, state: State, start: float, end: float, count: int, refinement: int
    ) -> Iterator[float]:
        """Strang's closing half reaction and the next step's opening half are taken as one."""
        for each in self._transports:
            each.restart()
        count *= refinement
        tau = (end - start) / count
        lead = tau / 2 if self._strang else tau
        self._react(state, start, lead)
        for index in range(count):
            t = start + index * tau
            redone = [
                each.advance(state, Step(t + first * tau, share * tau, t + tau / 2, refinement))
                for each, first, share in self._sequence
            ]
            self.transport_retries += any(redone)
            if index < count - 1:
                self._react(state, t + lead, tau)
            elif self._strang:
                self._react(state, t + lead, lead)
            if self.controls_error:
                self.substeps = self._reaction.substeps
            yield t + tau

    def _react(self, state: State, t: float, span: float) -> None:
        self.reaction_retries += self._reaction.advance(state, t, span)

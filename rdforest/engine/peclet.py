"""Choosing the scheme for a species' wind, from the cell Péclet number."""

from functools import cached_property

from rdforest.engine.context import Context
from rdforest.engine.fields import Maxima
from rdforest.engine.space.diffusion import Diffusion
from rdforest.engine.state import State

# x·coth(x) − 1 at x = 1, where χΔgoal/D is 2.
_MOST_FITTING = 0.32
# Attraction is checked once in so many calls, since that costs as much as a step.
_CALLS_BETWEEN_CHECKS = 50


class PecletTest:
    """`Operator.limited` for one species, by compiled code."""

    def __init__(self, context: Context, own: int) -> None:
        self._context, self._own, operator = context, own, context.operator
        self._species = species = context.problem.model.species[own]
        self._always, self._unresolved, self._calls = operator.always_limited(own), None, 0
        if species.velocity and not self._always:
            tests = [(faces, operator.unresolved(own, faces.axis)) for faces in context.mesh.inner]
            self._unresolved = Maxima(context, tests)
        # A diffusivity that vanishes with the density resolves nothing at its own sharp front.
        plain = all(species.name not in each.variables for each in species.diffusivity)
        self._attracted = bool(species.attraction) and plain

    def limited(self, state: State, t: float) -> bool:
        """Also warns if the limited scheme must carry an attraction that is too sharp for it."""
        if not self._unresolved:
            return self._always
        self._unresolved.forget()
        if (limited := self._unresolved.any(state, t)) and self._attracted:
            self._calls += 1
            if self._calls % _CALLS_BETWEEN_CHECKS == 1:
                self._check_attraction(state, t)
        return limited

    def _check_attraction(self, state: State, t: float) -> None:
        self._too_sharp.forget()
        if self._too_sharp.any(state, t):
            name = self._species.name
            self._context.warnings.setdefault(
                f"attraction of {name}",
                f"At t = {t:.6g} the attraction of {name} changes too sharply for the "
                "grid, so the densities where it gathers are not reliable. Smooth the goal or use "
                "more cells, until strength × (its change across a cell) is under the diffusivity.",
            )

    @cached_property
    def _too_sharp(self) -> Maxima:
        problem, mesh, tests = self._context.problem, self._context.mesh, []
        for faces in mesh.inner:
            plain, fitted = (
                Diffusion(problem, mesh, self._own, limited).conductance(faces.axis)
                for limited in (True, False)
            )
            tests.append((faces, abs(fitted - plain) > _MOST_FITTING * plain))
        return Maxima(self._context, tests)

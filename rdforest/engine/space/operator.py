"""The sum of the terms."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.case.case import Problem
from rdforest.engine.space.advection import Advection
from rdforest.engine.space.boundary import Exchange, Outflow
from rdforest.engine.space.diffusion import Diffusion
from rdforest.engine.space.integrals import Nonlocal
from rdforest.engine.space.mesh import Evaluator, Mesh
from rdforest.engine.space.reaction import Reaction
from rdforest.engine.space.term import Term, Values
from rdforest.model.evaluate import evaluate
from rdforest.model.tree import ZERO, Expr, apply

if TYPE_CHECKING:
    from scipy import sparse

TERMS: list[type[Term]] = [Reaction, Nonlocal, Diffusion, Advection, Exchange, Outflow]
# The cell Péclet number must be under 2 by more than rounding can undo.
_PECLET_MARGIN = 1e-6


class Operator:
    """F(t, w) in NumPy, where w has the shape (species, rows, columns).

    Step functions of time take their value at t, and cells outside the habitat have no rate.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.mesh = problem, Mesh(problem)
        self._terms: dict[tuple[int, bool], list[Term]] = {}

    def terms_of(self, own: int, limited: bool) -> list[Term]:
        if (own, limited) not in self._terms:
            self._terms[own, limited] = [T(self.problem, self.mesh, own, limited) for T in TERMS]
        return self._terms[own, limited]

    def terms(self, limited: Sequence[bool]) -> list[Term]:
        """`limited` says for each species which scheme carries its wind."""
        return [term for own, each in enumerate(limited) for term in self.terms_of(own, each)]

    def limited(self, values: Values) -> list[bool]:
        """For each species, whether any face has a wind that diffusion does not resolve."""
        return [
            self.always_limited(own) or any(test(values).any() for test in self._peclet_tests[own])
            for own in range(len(self.mesh.species))
        ]

    def always_limited(self, own: int) -> bool:
        species = self.problem.model.species[own]
        return bool(species.velocity) and not species.diffuses

    def unresolved(self, own: int, axis: int) -> Expr:
        """True on the inner faces where central differences could make a new extreme."""
        if not self.problem.model.species[own].velocity:
            return ZERO
        advection = Advection(self.problem, self.mesh, own, False)
        drift = abs(advection.drift(axis)) + advection.excess_drift(axis)
        conductance = Diffusion(self.problem, self.mesh, own, False).conductance(axis)
        return apply(">", drift, conductance * (1 - _PECLET_MARGIN))

    def values(self, t: float, w: Array) -> Values:
        species = dict(zip(self.mesh.species, w, strict=True))
        return self.completed({**self.problem.values_at(t), **self.mesh.layers, **species})

    def completed(self, values: Values) -> dict[str, Value]:
        """With the integrals that the reactions read, and the side of each switch on those."""
        model, switches = self.problem.model, self.problem.switched.switches
        known = self.problem.integrals.added(values, model.coupling)
        return known | {name: float(evaluate(each.above, known)) for name, each in switches.items()}

    def rate(self, t: float, w: Array) -> Array:
        values = self.values(t, w)
        return self._sum(self.terms(self.limited(values)), values).reshape(w.shape)

    def transport(self, values: Values) -> Array:
        """The rate without the reactions."""
        terms = self.terms(self.limited(values))
        return self._sum([each for each in terms if not isinstance(each, Reaction)], values)

    def _sum(self, terms: Sequence[Term], values: Values) -> Array:
        total = np.zeros((len(self.mesh.species), self.mesh.grid.size))
        for term in terms:
            total[term.own] += term.rate(values)
        return total.reshape(-1, *self.mesh.grid.shape)

    def jacobian(self, t: float, w: Array) -> "sparse.csr_array":
        """∂F/∂w, for the flattened F and w."""
        from scipy import sparse

        values = self.values(t, w)
        rows = [
            [sum(term.jacobian(values) for term in self.terms_of(own, limited))]
            for own, limited in enumerate(self.limited(values))
        ]
        return sparse.block_array(rows, format="csr")

    def spectral_bound(self, t: float, w: Array) -> float:
        """No eigenvalue of the Jacobian is larger in size."""
        values, blocks = self.values(t, w), np.zeros((len(w), len(w)))
        for term in self.terms(self.limited(values)):
            blocks[term.own] += term.bounds(values)
        return perron_roots(blocks)[0]

    @cached_property
    def _peclet_tests(self) -> list[list[Evaluator]]:
        return [
            [Evaluator(faces, [self.unresolved(own, faces.axis)]) for faces in self.mesh.inner]
            for own in range(len(self.mesh.species))
        ]


def perron_roots(*blocks: Array) -> list[float]:
    """From bounds on the blocks of a matrix to one on its spectrum, whatever the species' units."""
    matrices: list[list[list[float]]] = [each.tolist() for each in blocks]
    finite = [math.isfinite(sum(map(sum, rows))) for rows in matrices]
    if len(blocks[0]) == 1:
        roots = [rows[0][0] for rows in matrices]
    elif len(blocks[0]) == 2:
        roots = [
            (a + d) / 2 + math.hypot((a - d) / 2, math.sqrt(b) * math.sqrt(c))
            for (a, b), (c, d) in matrices
        ]
    else:
        usable = [
            each if ok else np.zeros_like(each) for each, ok in zip(blocks, finite, strict=True)
        ]
        roots = np.linalg.eigvals(usable).real.max(axis=1).tolist()
    return [root if ok else math.inf for root, ok in zip(roots, finite, strict=True)]

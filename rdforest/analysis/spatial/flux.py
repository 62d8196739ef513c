"""Movement along one direction, as a flux F(w, w′) with ∂w/∂t = f(w) − F′.

F = −diffusivity·carrier′ + (velocity + strength·goal′)·carrier = Φ(w) − A(w) w′
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from rdforest.analysis.compass import EAST, heading
from rdforest.analysis.uniform.kinetics import Field, Kinetics
from rdforest.arrays import Array
from rdforest.errors import InputError
from rdforest.model.derivative import derivative
from rdforest.model.formula import Formula
from rdforest.model.model import Species
from rdforest.model.simplify import is_number
from rdforest.model.tree import Expr, apply, number, symbol


@dataclass(frozen=True)
class Linearised:
    """A small change w obeys ∂w/∂t = J w + A w″ − V w′."""

    J: Array
    A: Array
    V: Array

    def matrices(self, exponents: np.ndarray | complex) -> np.ndarray:
        """Their eigenvalues are the growth rates of exp(μx), for each exponent μ."""
        mu = np.asarray(exponents)[..., None, None]
        return np.asarray(self.J + mu**2 * self.A - mu * self.V)

    def growth(self, exponents: np.ndarray | complex) -> Array:
        return np.asarray(np.linalg.eigvals(self.matrices(exponents)).real.max(axis=-1))

    @property
    def finite(self) -> bool:
        return bool(np.isfinite([self.J, self.A, self.V]).all())

    @property
    def moves(self) -> bool:
        return bool(self.A.any() or self.V.any())

    def only(self, members: np.ndarray) -> "Linearised":
        block = np.ix_(members, members)
        return Linearised(self.J[block], self.A[block], self.V[block])

    def reach(self) -> np.ndarray:
        """[i, j] is true if species j acts on species i, directly or not."""
        reach = (self.J != 0) | (self.A != 0) | (self.V != 0) | np.eye(len(self.J), dtype=bool)
        return np.linalg.matrix_power(reach, len(reach))

    def groups(self) -> list[np.ndarray]:
        """The sets of species that all act on one another. Each has growth rates of its own."""
        reach = self.reach()
        return [np.flatnonzero(row) for row in np.unique(reach & reach.T, axis=0)[::-1]]

    def length(self) -> float:
        """About the longest distance over which movement can compete with the reactions."""
        k = np.geomspace(1e-20, 1e20, 241)[:, None, None]
        sizes = np.abs(self.J) + k**2 * np.abs(self.A) + k * np.abs(self.V) * (not self.A.any())
        radii = np.abs(np.linalg.eigvals(sizes)).max(axis=1)
        rate = np.abs(np.linalg.eigvals(np.abs(self.J))).max() or 1.0
        return float(1 / k.ravel()[np.argmax(radii > 2 * rate)]) if radii[-1] > 2 * rate else 1.0


class Flux:
    def __init__(self, kinetics: Kinetics, bearing: float = EAST) -> None:
        self.kinetics, self.bearing, self._heading = kinetics, bearing, heading(bearing)
        # No name of the user's has a prime.
        self._primes = [f"{name}′" for name in kinetics.names]
        trees = [self._flux(each) for each in kinetics.species]
        self.field = Field(trees, [*kinetics.names, *self._primes])
        self.carriers = Field([self._carrier(each) for each in kinetics.species], kinetics.names)
        self.mobile = np.array([not is_number(tree, 0) for tree in self.field.trees])

    def require_movement(self) -> None:
        if not self.mobile.any():
            raise InputError(
                "no species moves",
                "Give one a diffusivity above 0, and a density above 0 somewhere at the start. "
                "For a single stand, use `rdforest equilibria`.",
                key="equations",
            )

    def at(self, state: Array) -> Linearised:
        size = len(state)
        slopes = self.field.jacobian(np.r_[state, np.zeros(size)])
        # The slope of a diffusivity such as √w is infinite at 0, but it multiplies w′ = 0.
        beside = self.field.jacobian(np.r_[np.where(state == 0, 1e-200, state), np.zeros(size)])
        wind = np.where(np.isnan(slopes), beside, slopes)[:, :size]
        return Linearised(self.kinetics.slopes_at(state), 0 - slopes[:, size:], wind)

    def _carrier(self, species: Species) -> Expr:
        return self.kinetics.tree(species.carrier) if species.carrier else symbol(species.name)

    def _flux(self, species: Species) -> Expr:
        carrier, velocity = self._carrier(species), self._along(species.velocity, power=1)
        if species.attraction:
            strength, goal = map(self.kinetics.tree, species.attraction)
            velocity = apply("+", velocity, apply("*", strength, self._gradient(goal)))
        spreading = apply("*", self._along(species.diffusivity, power=2), self._gradient(carrier))
        return apply("-", apply("*", velocity, carrier), spreading)

    def _along(self, per_axis: tuple[Formula, ...], power: int) -> Expr:
        pairs = zip(self._heading, per_axis, strict=False)
        return _sum([(number(part**power), self.kinetics.tree(each)) for part, each in pairs])

    def _gradient(self, tree: Expr) -> Expr:
        pairs = zip(self.kinetics.names, self._primes, strict=True)
        return _sum([(derivative(tree, name), symbol(prime)) for name, prime in pairs])


def _sum(products: list[tuple[Expr, Expr]]) -> Expr:
    return reduce(lambda total, pair: apply("+", total, apply("*", *pair)), products, number(0))

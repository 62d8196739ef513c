"""The diffusion term."""

from rdforest.engine.space.density import TRIAL, mean_over_densities
from rdforest.engine.space.term import Flow, Term
from rdforest.model.tree import ZERO, Expr, minimum, number, symbol, where

# The fitting holds up to this half of the cell Péclet number χΔgoal/D.
STEEPEST = 5.0
# Keeps 0/0 at 0, and is too small to change anything else.
_GUARD = 1e-300
# The last denominator of the continued fraction for x·coth(x). It is then exact to rounding.
_LAST_DENOMINATOR = 25


class Diffusion(Term):
    """The flux J = −D (c₁ − c₀)/Δ of the carrier c, from cell 0 to cell 1.

    D is the harmonic mean of the two cells' diffusivities, which passes the exact steady flux
    through a jump in the habitat (Patankar, 1980, section 4.2). Alone it would vanish beside an
    empty cell when D vanishes with the density, and a front could never move. So each of the two
    is first averaged over the densities from w₀ to w₁, as in Kirchhoff's transformation.
    """

    def flows(self) -> list[Flow]:
        if not self.species.diffuses:
            return []
        low, high = (self.mesh.at(self.species.carried, offset) for offset in (0, 1))
        return [
            Flow(faces, self.conductance(faces.axis) * (low - high), 0, 1)
            for faces in self.mesh.inner
        ]

    def conductance(self, axis: int) -> Expr:
        """k = D/Δ² at an inner face; with central attraction, fitted to it."""
        ends = [self.mesh.at(symbol(self.species.name), offset) for offset in (0, 1)]
        mean = self.diffusivity(axis, 0, *ends)
        if not self.species.diffusivity[axis].variables.isdisjoint(self._others):
            high = self.diffusivity(axis, 1, *ends)
            mean = 2 * mean * (high / (mean + high + _GUARD))
        k = mean * self.mesh.grid.axes[axis].spacing ** -2
        return self._fitted(k, axis) if self.species.attraction and not self.limited else k

    def diffusivity(self, axis: int, offset: int, first: Expr, last: Expr) -> Expr:
        """A cell's D, averaged over own densities from `first` to `last`. NaN if negative."""
        own = self.species.name
        tree = self.mesh.at(self.species.diffusivity[axis].tree, offset, {own: TRIAL})
        return mean_over_densities(tree, first, last)

    @property
    def _others(self) -> set[str]:
        return self.mesh.local - {self.species.name}

    def _fitted(self, k: Expr, axis: int) -> Expr:
        """k·x·coth(x) for x = χΔgoal/2D, and 0 beyond x = STEEPEST.

        With it central differences become those of Scharfetter and Gummel (1969): at rest w is
        exactly proportional to exp(χ·goal/D), however sharp the goal.
        """
        (low, high), (before, after) = (
            [self.mesh.at(each.tree, offset) for offset in (0, 1)]
            for each in self.species.attraction
        )
        scale = 0.25 * self.mesh.grid.axes[axis].spacing ** -2
        x = scale * (low + high) * (after - before) / (k + _GUARD)
        square = minimum(x * x, STEEPEST**2)
        # Lambert's continued fraction 1 + x²/(3 + x²/(5 + …)), as one ratio.
        top, bottom = number(_LAST_DENOMINATOR), number(1)
        for odd in range(_LAST_DENOMINATOR - 2, 0, -2):
            top, bottom = odd * top + square * bottom, top
        return where(abs(x) > STEEPEST, ZERO, k * top / bottom)

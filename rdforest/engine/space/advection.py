"""The advection term: wind, and attraction up the gradient of a goal."""

from functools import cached_property

from rdforest.engine.space.density import TRIAL, at_density
from rdforest.engine.space.mesh import JOINED
from rdforest.engine.space.term import Flow, Term, finite
from rdforest.model.derivative import derivative
from rdforest.model.tree import ONE, ZERO, Expr, maximum, minimum, symbol, where


class Advection(Term):
    """The flux J = V c of the carrier c, with V = velocity + χ ∂goal/∂x at the face.

    Central differences take c = (c₀ + c₁)/2. They make no new extremes while the cell Péclet
    number |V|Δ/D is under 2. The limited scheme takes c from upwind, with the limiter of Koren
    (1993), and holds at any Péclet number. See Hundsdorfer and Verwer (2003), chapter III.

    If V or c depends on the species itself, as in a crowd that slows itself, changes can travel
    against the wind. The limited scheme then adds just enough of Rusanov's dissipation to make the
    flux rise with the density on its low side, and fall with that on its high side.
    """

    def flows(self) -> list[Flow]:
        flows = []
        for faces in self.mesh.inner if self.species.velocity else ():
            low, high = (self.mesh.at(self.species.carried, offset) for offset in (0, 1))
            central = self.drift(faces.axis) * (low + high)
            if self.limited:
                flux = self._limited_flux(faces.axis) * self._inverse_width(faces.axis)
                # A limited value is at steepest 2c₀ − c₋₁.
                flows.append(Flow(faces, flux, 0, 1, proxy=3 * central))
            else:
                flows.append(Flow(faces, central, 0, 1))
        return flows

    @cached_property
    def self_dependent(self) -> bool:
        """Whether the velocity or the strength of attraction depends on the species itself."""
        speeds = (*self.species.velocity, *self.species.attraction[:1])
        return any(self.species.name in each.variables for each in speeds)

    def velocity(self, axis: int, low: int = 0, own: Expr | None = None, way: Expr = ONE) -> Expr:
        """V from the cell `low` to the next, which lies `way` along the axis.

        If `own` is given, the coefficients are taken at that density of the species.
        """
        replaced = {self.species.name: own} if own else {}

        def mean(tree: Expr) -> Expr:
            if self.mesh.at(tree, 0) is tree:
                return tree
            return 0.5 * (self.mesh.at(tree, low, replaced) + self.mesh.at(tree, low + 1, replaced))

        wind = mean(self.species.velocity[axis].tree)
        wind = wind if way is ONE else way * wind
        if not self.species.attraction:
            return wind
        strength, goal = (each.tree for each in self.species.attraction)
        rise = self.mesh.at(goal, low + 1) - self.mesh.at(goal, low)
        return wind + mean(strength) * rise * self._inverse_width(axis)

    def drift(self, axis: int) -> Expr:
        """a = V/2Δ at an inner face, so that the central flow is a (c₀ + c₁)."""
        return self.velocity(axis) * (0.5 * self._inverse_width(axis))

    def excess_drift(self, axis: int) -> Expr:
        """A bound, in the units of `drift`, on how far the speed of a change differs from V c′."""
        if not self.species.velocity:
            return ZERO
        own, carrier = self.species.name, self.species.carried
        velocity, excess = self.velocity(axis, own=TRIAL), ZERO
        rise = derivative(carrier, own)
        falling = ZERO if rise is ONE else abs(rise) - rise
        for offset in (0, 1):
            steepening = derivative(velocity, TRIAL.name) * self.mesh.at(carrier, offset)
            here = abs(steepening) + abs(velocity) * self.mesh.at(falling, offset)
            excess += at_density(here, self.mesh.at(symbol(own), offset))
        return finite(excess * (0.5 * self._inverse_width(axis)))

    def dissipation(self, velocity: Expr, low: Expr, high: Expr, cells: tuple[int, int]) -> Expr:
        """β (w_low − w_high), for the `velocity` as a function of TRIAL.

        β bounds how fast max(V, 0)·c falls and min(V, 0)·c rises with the density between the
        two. The carrier's other variables are those of the `cells` with these offsets.
        """
        carriers = (
            self.mesh.at(self.species.carried, k, {self.species.name: TRIAL}) for k in cells
        )
        forward, backward = (
            part(velocity, ZERO) * carrier
            for part, carrier in zip((maximum, minimum), carriers, strict=True)
        )
        slopes = (derivative(each, TRIAL.name) for each in (-forward, backward))
        against = finite(sum((maximum(each, ZERO) for each in slopes), ZERO))
        densities = (low, 0.5 * (low + high), high)
        size = maximum(*(at_density(against, each) for each in densities)) * abs(low - high)
        if self.self_dependent:
            # A velocity with a threshold has no slope to go by, only its change.
            least, most = minimum(low, high), maximum(low, high)
            rises = (
                at_density(each, most) - at_density(each, least) for each in (-forward, backward)
            )
            size = maximum(size, sum((maximum(each, ZERO) for each in rises), ZERO))
        return where(low > high, size, -size)

    def _limited_flux(self, axis: int) -> Expr:
        own, velocity = self.species.name, self.velocity(axis, own=TRIAL)
        sides = self._differences(self.species.carried, axis)
        low, high = (limited_value(*each) for each in self._differences(symbol(own), axis))
        if self.self_dependent:
            forward = maximum(at_density(velocity, low), ZERO) * limited_value(*sides[0])
            backward = minimum(at_density(velocity, high), ZERO) * limited_value(*sides[1])
            flux = forward + backward
        else:
            upwind = (where(velocity > 0, *pair) for pair in zip(*sides, strict=True))
            flux = velocity * limited_value(*upwind)
        if self.self_dependent or (self.species.carrier and own in self.species.carrier.variables):
            flux += self.dissipation(velocity, low, high, (0, 1))
        return flux

    def _differences(self, tree: Expr, axis: int) -> list[tuple[Expr, Expr, Expr]]:
        """Looking at the face from each side: the value, and the rises behind and ahead of it.

        Behind a cell on the boundary the field counts as level.
        """
        before, low, high, after = (self.mesh.at(tree, offset) for offset in (-1, 0, 1, 2))
        joined = [self.mesh.at(symbol(JOINED[axis]), offset) for offset in (-1, 1)]
        return [
            (low, where(joined[0], low - before, ZERO), high - low),
            (high, where(joined[1], high - after, ZERO), low - high),
        ]

    def _inverse_width(self, axis: int) -> float:
        return 1 / self.mesh.grid.axes[axis].spacing


def limited_value(upwind: Expr, behind: Expr, ahead: Expr) -> Expr:
    """Koren's value at a face: of third order where smooth, and always between its two cells."""
    smooth = behind * (1 / 6) + ahead * (1 / 3)
    # Comparisons, since `minimum` and `maximum` spend most of their time on passing NaN along.
    less, more = where(behind < ahead, behind, ahead), where(behind > ahead, behind, ahead)
    less, more = where(less > 0, less, ZERO), where(more < 0, more, ZERO)
    # With rises of one sign, one of those is the smaller rise and the other 0. Else both are 0.
    rise = where(smooth < less, smooth, less)
    return upwind + where(rise > more, rise, more)

"""Curves of folds, branch points and Hopf points in two parameters, and the points on them."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from rdforest.analysis.arclength import Step
from rdforest.analysis.bifurcation.branches import OnFace
from rdforest.analysis.bifurcation.family import Family, Point
from rdforest.analysis.bifurcation.hopf import Lyapunov
from rdforest.analysis.bifurcation.walk import Limits, Walk, crossings
from rdforest.analysis.spatial.linear import Linearised
from rdforest.arrays import Array

DOUBLE_ZERO = "a double-zero point"


class Locus(OnFace):
    """States at which `_conditions` vanish too. Only the slopes of those are by differences."""

    def __init__(self, family: Family, seed: Point) -> None:
        super().__init__(family, seed.state)
        self.first = np.r_[seed.state[self.present], seed.parameters]
        slopes = family.jacobian(seed.state, seed.parameters)
        self._rate = float(np.abs(np.linalg.eigvals(slopes)).max()) or 1.0

        # Nearby, no entry is 0 by chance.
        shifts = np.random.default_rng(0).uniform(0.5e-3, 1e-3, len(seed.state) + 2)
        nearby = family.jacobian(
            seed.state * (1 + shifts[2:]), seed.parameters + shifts[:2] * family.spans
        )

        def miss(members: np.ndarray) -> float:
            block = np.ix_(members, members)
            gaps = np.abs(np.linalg.eigvals(slopes[block]) - 1j * np.nan_to_num(seed.frequency))
            # A species that only competes has a growth rate of 0 wherever it is absent.
            return float(gaps.min()) if nearby[block].any() else np.inf

        # The species among which the critical mode lies.
        self.group = min(Linearised(nearby, 0 * slopes, 0 * slopes).groups(), key=miss)

    def _block(self, y: Array) -> Array:
        slopes = self.family.jacobian(self.state(y), self.parameters(y))
        return np.asarray(slopes[np.ix_(self.group, self.group)] / self._rate)

    def _conditions(self, y: Array) -> Array:
        return np.array([np.linalg.det(self._block(y))])

    def linearise(self, y: Array) -> tuple[Array, Array]:
        values, slopes = super().linearise(y[: self.size + 2])
        shifts = np.diag(1e-6 / self.weights(y))
        more = [(self._conditions(y + d) - self._conditions(y - d)) / (2 * d.sum()) for d in shifts]
        slopes = np.pad(slopes, ((0, 0), (0, len(y) - slopes.shape[1])))
        return np.r_[values, self._conditions(y)], np.r_[slopes, np.array(more).T]

    def points(self, walk: Walk) -> Iterator[Point]:
        for step, upto in walk.taken:
            zero = 1e-7 * np.abs(self.eigenvalues(step.start)).max()
            for s, value in crossings(step, upto, self._other_eigenvalues, zero):
                if abs(value) < 100 * zero:
                    yield self.point("double-zero", step.at(s)[0])

    def _other_eigenvalues(self, y: Array) -> np.ndarray:
        """With the zero, which would blur a second, divided out of their polynomial."""
        values = self.eigenvalues(y)
        if not np.isfinite(values).all():
            return values[1:]
        return np.asarray(np.polynomial.Polynomial(np.poly(values).real[-2::-1]).roots(), complex)

    def point(self, kind: str, y: Array) -> Point:
        state = self.state(y)
        state = np.where(np.abs(state) < 1e-8 * self.family.knee, 0, state)
        return Point(kind, self.family.snapped(self.parameters(y)), state)


class Folds(Locus):
    def _conditions(self, y: Array) -> Array:
        """Per head, so that it does not vanish merely because a species does."""
        return np.array([np.linalg.det(self.face.growth.jacobian(y)[:, : self.size] / self._rate)])

    def points(self, walk: Walk) -> Iterator[Point]:
        yield from super().points(walk)
        for step, upto in walk.taken:
            yield from self._cusp(step, upto)

    def _cusp(self, step: Step, upto: float) -> Iterator[Point]:
        """There the curve stops in the plane of the parameters, and goes back."""
        heading = step.direction[-2:] / self.family.spans**2
        if heading @ step.at(upto)[1][-2:] < 0:
            s = step.locate(lambda _, tangent: float(heading @ tangent[-2:]), upto)
            yield self.point("cusp", step.at(s)[0])


class Crossings(Locus):
    """Branch points at which no species is lost. Rounding would break two crossing branches apart,
    so, after Moore, y also has a left null vector ψ, and a μ that comes out as 0 in g + μψ = 0."""

    def __init__(self, family: Family, seed: Point, varied: int) -> None:
        super().__init__(family, seed)
        self._columns = [*range(self.size), self.size + varied]
        left = np.linalg.svd(self.face.growth.jacobian(self.first)[:, self._columns])[0][:, -1]
        self.first = np.r_[self.first, left * np.sign(left.sum() + 1e-9), 0]

    def weights(self, y: Array) -> Array:
        return np.asarray(np.r_[super().weights(y), np.full(self.size + 1, 1e-2)])

    def _conditions(self, y: Array) -> Array:
        slopes, left = self.face.growth.jacobian(y[: self.size + 2]), y[self.size + 2 : -1]
        return np.asarray(np.r_[left @ slopes[:, self._columns], left @ left - 1])

    def linearise(self, y: Array) -> tuple[Array, Array]:
        (values, slopes), n = super().linearise(y), self.size
        values[:n] += y[-1] * y[n + 2 : -1]
        slopes[:n, n + 2 :] = np.c_[y[-1] * np.eye(n), y[n + 2 : -1]]
        return values, slopes


class Hopfs(Locus):
    """Two eigenvalues sum to 0. Past a double-zero point they are real, and nothing happens."""

    def _pairs(self, y: Array) -> np.ndarray:
        block = self._block(y)
        values = np.linalg.eigvals(block) if np.isfinite(block).all() else block[0] * np.nan
        return np.array(list(combinations(values, 2)))

    def _conditions(self, y: Array) -> Array:
        return np.array([self._pairs(y).sum(axis=1).prod().real])

    def _frequency_squared(self, y: Array) -> float:
        pairs = self._pairs(y)
        return float(pairs[np.abs(pairs.sum(axis=1)).argmin()].prod().real)

    @property
    def limits(self) -> Limits:
        return {DOUBLE_ZERO: self._frequency_squared, **super().limits}

    def points(self, walk: Walk) -> Iterator[Point]:
        lyapunov = Lyapunov(self.family.kinetics)

        def coefficient(y: Array) -> np.ndarray:
            state, parameters = self.state(y), self.parameters(y)
            if self._frequency_squared(y) < 1e-7:
                return np.array([complex(np.nan)])
            return np.array(
                [lyapunov(np.r_[state, parameters], self.family.jacobian(state, parameters)) + 0j]
            )

        for step, upto in walk.taken:
            sizes = np.abs([coefficient(y)[0] for y in (step.start, step.end)])
            for s, value in crossings(
                step, upto, coefficient, 1e-12 / np.sum(self.family.scale**2)
            ):
                # It also changes sign through a pole, where a third eigenvalue is 0.
                if abs(value) < 1e-3 * sizes.min():
                    yield self.point("generalised-hopf", step.at(s)[0])
        if walk.taken:
            step, upto = walk.taken[-1]
            if self._frequency_squared(y := step.at(upto)[0]) < 1e-9:
                walk.end = DOUBLE_ZERO
                yield self.point("double-zero", y)


def locus_through(family: Family, seed: Point, varied: int) -> Locus:
    if seed.kind != "branch":
        return (Folds if seed.kind == "fold" else Hopfs)(family, seed)
    locus = Locus(family, seed)
    return Crossings(family, seed, varied) if locus.present[locus.group].any() else locus

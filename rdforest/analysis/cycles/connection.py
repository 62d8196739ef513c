"""An orbit from one saddle to another, or back to the same.

It is cut short at both ends, which must lie in the saddles' unstable and stable planes. The error
is the square of their distance from the saddles, which is kept near 1e-4 of the orbit's size.
"""

import numpy as np
from scipy.linalg import schur

from rdforest.analysis.arclength import Stuck, correct
from rdforest.analysis.cycles import pieces
from rdforest.analysis.cycles.collocation import Collocation
from rdforest.analysis.cycles.flow import Flow
from rdforest.arrays import Array

_NEAR = 1e-4


class Connection(Collocation):
    """`saddles` are the start and the end, as rows, in the flow's coordinates."""

    def __init__(
        self, flow: Flow, mesh: Array, spans: Array, moving: tuple[int, int], saddles: Array
    ) -> None:
        super().__init__(flow, mesh, spans, moving)
        self.saddles = saddles
        self._normals: list[Array] = []

    def anchor(self, y: Array) -> None:
        """Take the saddles at these parameters as the first guesses for those nearby."""
        found = [self._saddle(end, self.parameters(y)) for end in (0, 1)]
        self.saddles, self._normals = np.array([s for s, _, _ in found]), [n for _, n, _ in found]
        # Otherwise the orbit persists when a parameter changes, or needs two to be set.
        if sum(each.shape[1] for each in self._normals) != self.flow.size:
            raise np.linalg.LinAlgError

    def weights(self, y: Array) -> Array:
        sizes = 2 * self._sizes(self.orbit(y))
        return self.pack(
            np.sqrt(pieces.shares(self.mesh)) / sizes[:, None], np.r_[1, 8 / self.spans]
        )

    def ends(self, y: Array) -> tuple[Array, Array, Array, Array]:
        z, parameters = self.orbit(y), self.parameters(y)

        def conditions(parameters: Array) -> tuple[Array, list[Array]]:
            gaps, slopes = [], []
            for end, reference in enumerate(self._normals):
                saddle, normals, _ = self._saddle(end, parameters)
                if normals.shape != reference.shape:
                    raise np.linalg.LinAlgError
                slopes.append(reference.T @ normals @ normals.T)
                gaps.append(slopes[-1] @ (z[:, -end] - saddle))
            return np.concatenate(gaps), slopes

        gaps, (first, last) = conditions(parameters)
        shifts = np.r_[[0 * parameters], np.diag(1e-8 * self.spans)][list(self.moving)]
        by_scalar = [
            (conditions(parameters + d)[0] - gaps) / d.sum() if d.any() else 0 * gaps
            for d in shifts
        ]
        return gaps, np.r_[first, 0 * last], np.r_[0 * first, last], np.array(by_scalar).T

    def adapt(self, y: Array, tangent: Array) -> tuple[Array, Array]:
        old, along = self.mesh, self.pack(0 * self.orbit(y), tangent[-self.scalars :])
        try:
            longer = self.with_tails(y)
        except np.linalg.LinAlgError:
            raise Stuck("one of its saddles is lost") from None
        if longer is not None:
            along = self.pack(0 * self.orbit(longer), along[-self.scalars :])
            if found := correct(self, longer, self.weights(longer) ** 2 * along):
                y, tangent = found
            else:
                self.mesh = old
        return super().adapt(y, tangent)

    def with_tails(self, y: Array) -> Array | None:
        """With its ends at the right distance, on a new mesh. None if they already are."""
        self.anchor(y)
        z, duration, old = self.orbit(y), self.duration(y), self.mesh
        gaps = [np.abs((z.T - saddle) / self._sizes(z)).max(axis=1) for saddle in self.saddles]
        if all(_NEAR / 10 < gap < 4 * _NEAR for gap in (gaps[0][0], gaps[1][-1])):
            return None
        first = max(int(np.argmax(gaps[0][:: pieces.DEGREE] > _NEAR)) - 1, 0)
        last = max(int(np.argmax(gaps[1][:: -pieces.DEGREE] > _NEAR)) - 1, 0)
        times = duration * old[first : len(old) - last]
        head, tail = (self._tail(end, y, gaps[end][-end]) for end in (0, 1))
        times = np.r_[head[::-1], times, duration + tail]
        self.mesh = (times - times[0]) / np.ptp(times)
        t = times[0] + np.ptp(times) * pieces.nodes(self.mesh)
        new = pieces.values_at(old, z, np.clip(t / duration, 0, 1))
        for end, beyond in enumerate((t < 0, t > duration)):
            _, _, (values, vectors) = self._saddle(end, self.parameters(y))
            parts = np.linalg.solve(vectors, z[:, -end] - self.saddles[end])
            own = (values.real < 0) == end
            modes = np.exp(np.outer(values[own], t[beyond] - end * duration)) * parts[own, None]
            new[:, beyond] = self.saddles[end, :, None] + (vectors[:, own] @ modes).real
        return self.pack(new, np.r_[np.log(np.ptp(times)), self.parameters(y)])

    def _tail(self, end: int, y: Array, gap: float) -> Array:
        """Times beyond an end, in which the slowest mode shrinks to the wanted distance."""
        values = self._saddle(end, self.parameters(y))[2][0].real
        slowest = np.abs(values[(values < 0) == end]).min()
        span = min(np.log(max(gap / _NEAR, 1)), 4) / slowest
        return np.linspace(0, (2 * end - 1) * span, 6)[1:] if gap > 2 * _NEAR else np.empty(0)

    def _sizes(self, z: Array) -> Array:
        spans = np.ptp(z, axis=1)
        return np.asarray(np.maximum(spans, 1e-3 * spans.max()))

    def _saddle(self, end: int, parameters: Array) -> tuple[Array, Array, tuple[Array, Array]]:
        """The saddle; normals to the plane in which the orbit meets it; its eigensystem."""
        z, field = self.saddles[end], self.flow.field
        for _ in range(12):
            slopes = field.jacobian(np.r_[z, parameters])[:, : len(z)]
            change = np.linalg.solve(slopes, field(np.r_[z, parameters]))
            z = z - change
            if np.abs(change).max() < 1e-12:
                _, basis, count = schur(slopes.T, sort="rhp" if end else "lhp")
                return z, basis[:, :count], np.linalg.eig(slopes)
        raise np.linalg.LinAlgError

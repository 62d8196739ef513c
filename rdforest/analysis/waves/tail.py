"""The leading edge of a front, where the equations are linear.

A tail exp(−λx) grows at some rate σ(λ), and so moves at σ(λ)/λ. The least of these speeds is the
linear spreading speed, at which a local release invades unless the bulk pushes it faster.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from rdforest.analysis.spatial.linear import Linearised


@dataclass(frozen=True)
class Tail:
    """Of one group of species. `growth` is σ(0). `decay` is 0 or inf where no λ is slowest."""

    members: np.ndarray
    linear: Linearised
    growth: float
    speed: float
    decay: float

    @property
    def spreads(self) -> bool:
        return 0 < self.decay < np.inf

    def speed_of(self, decay: float) -> float:
        return float(self.linear.growth(-decay)) / decay

    def steep_decay(self, speed: float, guess: float) -> float:
        """The greater of the two decay rates that move at a speed."""
        low = self.decay or 1e-6 * guess
        if self.speed_of(low) >= speed:
            return low
        high = next((k for k in low * 2.0 ** np.arange(1, 80) if self.speed_of(k) > speed), None)
        return (
            guess if high is None else float(brentq(lambda k: self.speed_of(k) - speed, low, high))
        )

    @property
    def oscillates(self) -> bool:
        """Whether a tail with ripples, or one that swings in time, outruns the plain one."""
        values = self.linear.rates(-self.decay)
        leading = values[values.real.argmax()]
        rippled = self.linear.growth(-self.decay * (1 + 1j * np.geomspace(0.01, 100, 200)))
        margin = 1e-6 * (abs(leading) + self.growth)
        return bool(abs(leading.imag) > margin or rippled.max() > leading.real + margin)


def tail_of(whole: Linearised, members: np.ndarray) -> Tail:
    linear = whole.only(members)
    growth = float(linear.growth(0.0))
    if abs(growth) < 1e-11 * np.abs(np.linalg.eigvals(np.abs(whole.J))).max():
        growth = 0.0
    decays = np.geomspace(1e-7, 1e7, 281) / linear.length()
    speeds = (linear.growth(-decays) - (growth <= 0) * linear.growth(0.0)) / decays
    best = int(speeds.argmin())
    drift = float(np.linalg.eigvals(linear.V).real.max())
    if growth <= 0:
        return Tail(members, linear, growth, float(speeds[0]) if linear.V.any() else 0.0, 0.0)
    if best == len(decays) - 1 or not linear.spreads:
        return Tail(members, linear, growth, drift, np.inf)
    least = minimize_scalar(
        lambda k: float(linear.growth(-k)) / k,
        bounds=decays[[max(best - 1, 0), best + 1]],
        options={"xatol": 1e-9 * decays[best]},
    )
    return Tail(members, linear, growth, float(least.fun), float(least.x))


def leading_tail(whole: Linearised, differ: np.ndarray, lacking: np.ndarray) -> Tail:
    """That of the fastest unstable group; or else the least stable of those that could change."""
    tails = [tail_of(whole, members) for members in whole.groups()]
    if unstable := [tail for tail in tails if tail.growth > 0]:
        return max(unstable, key=lambda tail: (differ[tail.members].any(), tail.speed))
    return max(tails, key=lambda t: (differ[t.members].any(), t.growth, lacking[t.members].all()))


def anomalous_speed(whole: Linearised) -> float:
    """The speed of a group whose tail is fed by another's shallower one, or −inf.

    It can beat both their own speeds (Weinberger, Lewis and Li).
    """
    tails = [tail for members in whole.groups() if (tail := tail_of(whole, members)).spreads]
    speeds = [-np.inf]
    for source, fed in permutations(tails, 2):

        def gap(decay: float, source: Tail = source, fed: Tail = fed) -> float:
            return source.speed_of(decay) - fed.speed_of(decay)

        feeds = whole.reach()[fed.members[0], source.members[0]] and source.decay < fed.decay
        if feeds and gap(source.decay) < 0 < gap(fed.decay):
            speeds.append(fed.speed_of(brentq(gap, source.decay, fed.decay)))
    return max(speeds)

"""The speed that a front tends to, from its positions.

A pulled front lags as x = ct + a ln t + b + d/√t (Bramson; Ebert and van Saarloos), and a round one
has a ln t term from its curvature. Other fronts soon follow a straight line. Both are fitted to the
later records, and the one that its neighbouring fits confirm more closely is taken.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rdforest.arrays import Array

FEWEST_RECORDS = 4
# The gap between two fits understates their common error. This covers it in the tests' fronts.
_SAFETY = 1.5


class Fit(NamedTuple):
    speed: float
    uncertainty: float


def fit_speed(times: Array, position: Array, width: Array, start: float) -> Fit:
    """`start` is the time of the run's first record."""
    if len(times) < FEWEST_RECORDS:
        return Fit(np.nan, np.nan)
    late = times[0] - start > 0.3 * (times[-1] - start)
    age = times - (2 * times[0] - times[1] if late else start)
    age, position = age[age > 0], position[age > 0]

    def fit(terms: int, since: float, tapered: bool = False) -> _Curve:
        count = max(int(np.count_nonzero(age >= since * age[-1])), terms + 2)
        return _least_squares(age[-count:], position[-count:], terms, tapered)

    def judged(curve: _Curve, *others: float) -> Fit:
        gap = _SAFETY * max(abs(speed - curve.speed) for speed in others)
        return Fit(curve.speed, curve.scatter + gap)

    line, slow = fit(2, 0.75), fit(3, 0.5).speed
    if len(age) < 6:
        return judged(line, 2 * slow - line.speed)
    full = fit(4, 0.5)
    straight = judged(line, slow, fit(3, 0.7).speed, (full.speed + line.speed) / 2)
    # A front that moves by fits and starts throws the curves far outside all speeds that it had.
    speeds = (np.diff(position) / np.diff(age))[len(age) // 4 :]
    if (np.diff(speeds) > 0).any() and (np.diff(speeds) < 0).any():
        straight = Fit(line.speed, min(straight.uncertainty, line.scatter + 2 * np.ptp(speeds)))
    fits = [straight, judged(full, slow, fit(4, 0.3).speed)]
    if full.swings > 6:
        # Weights that taper to the ends average out a pulsing front's swings.
        nearby = [fit(3, since, tapered=True).speed for since in (0.15, 0.2, 0.25, 0.3, 0.35)]
        middle = float(np.median(nearby))
        fits.append(Fit(middle, np.ptp(nearby) + abs(middle - fit(2, 0.5, tapered=True).speed)))
    # A young pulled front can keep a level speed for a time, while it lags by about this much.
    # Only fits that agree far more closely than that rule it out.
    lag = 0.6 * float(np.median(width)) / np.ptp(times)
    for index in range(len(fits) if np.ptp(position) < 6 * np.median(width) else 1):
        speed, doubt = fits[index]
        fits[index] = Fit(speed, max(doubt, min(doubt * (1 + 30 * doubt / lag), lag)))
    return min(fits, key=lambda each: each.uncertainty)


class _Curve(NamedTuple):
    """`scatter` is the speed's 95% half-width from the misses. They change sign `swings` times."""

    speed: float
    scatter: float
    swings: int


def _least_squares(age: Array, position: Array, terms: int, tapered: bool) -> _Curve:
    s = age / age[-1]
    design = np.array([s, np.ones_like(s), np.log(s), s**-0.5][:terms]).T
    weights = np.sin(np.linspace(0, np.pi, len(s) + 2)[1:-1]) ** (1.5 * tapered)
    inverse, shifted = np.linalg.pinv(design * weights[:, None]) * weights, position - position[-1]
    misses = design @ (inverse @ shifted) - shifted
    freedom = max(len(s) - terms, 1)
    # Neighbouring misses are alike, so there are fewer independent ones than records.
    alike = np.clip(misses[1:] @ misses[:-1] / max(misses @ misses, 1e-300), 0, 0.9)
    variance = misses @ misses / freedom * (inverse[0] @ inverse[0]) * (1 + alike) / (1 - alike)
    speed, scatter = inverse[0] @ shifted, stdtrit(freedom, 0.975) * np.sqrt(variance)
    return _Curve(float(speed / age[-1]), float(scatter / age[-1]), int(np.diff(misses > 0).sum()))

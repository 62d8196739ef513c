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


def fit_speed(times: Array, position: Array, start: float) -> Fit:
    """`start` is the time of the run's first record."""
    if len(times) < FEWEST_RECORDS:
        return Fit(np.nan, np.nan)
    late = times[0] - start > 0.3 * (times[-1] - start)
    age = times - (2 * times[0] - times[1] if late else start)
    age, position = age[age > 0], position[age > 0]

    def fit(terms: int, since: float) -> Fit:
        count = max(int(np.count_nonzero(age >= since * age[-1])), terms + 2)
        return _least_squares(age[-count:], position[-count:], terms)

    def judged(fit: Fit, *others: float) -> Fit:
        gap = _SAFETY * max(abs(c - fit.speed) for c in others)
        return Fit(fit.speed, fit.uncertainty + gap)

    line, slow = fit(2, 0.75), fit(3, 0.5).speed
    if len(age) < 6:
        return judged(line, 2 * slow - line.speed)
    full = fit(4, 0.5)
    straight = judged(line, slow, fit(3, 0.7).speed, (full.speed + line.speed) / 2)
    # A front that moves by fits and starts throws the curves far outside all speeds that it had.
    speeds = (np.diff(position) / np.diff(age))[len(age) // 4 :]
    if (np.diff(speeds) > 0).any() and (np.diff(speeds) < 0).any():
        straight = Fit(line.speed, min(straight.uncertainty, line.uncertainty + 2 * np.ptp(speeds)))
    return min(straight, judged(full, slow, fit(4, 0.3).speed), key=lambda each: each.uncertainty)


def _least_squares(age: Array, position: Array, terms: int) -> Fit:
    s = age / age[-1]
    design = np.array([s, np.ones_like(s), np.log(s), s**-0.5][:terms]).T
    inverse, shifted = np.linalg.pinv(design), position - position[-1]
    misses = design @ (inverse @ shifted) - shifted
    freedom = max(len(s) - terms, 1)
    # Neighbouring misses are alike, so there are fewer independent ones than records.
    alike = np.clip(misses[1:] @ misses[:-1] / max(misses @ misses, 1e-300), 0, 0.9)
    variance = misses @ misses / freedom * (inverse[0] @ inverse[0]) * (1 + alike) / (1 - alike)
    spread = stdtrit(freedom, 0.975) * np.sqrt(variance)
    return Fit(float(inverse[0] @ shifted / age[-1]), float(spread / age[-1]))

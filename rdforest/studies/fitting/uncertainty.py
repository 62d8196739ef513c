"""How well the data determine each free value: by the Jacobian, and by the profile likelihood."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from rdforest.arrays import Array
from rdforest.studies.fitting.misfit import Misfit, Optimum

_MOST_POINTS = 14


class BetterOptimum(Exception):
    def __init__(self, values: Array) -> None:
        self.values = values


class Linearised:
    """`blind` marks the values that can change, alone or together, with no effect on the fit.

    Theirs are NaN in `covariance`. The others' allow for any such change.
    """

    def __init__(self, misfit: Misfit, best: Optimum) -> None:
        self.residuals, jacobian = misfit.at(best.values, True)
        self.notes, norms = misfit.notes, np.linalg.norm(jacobian, axis=0)
        # An effect across the whole range that is below rounding is none.
        idle = norms * (misfit.setup.high - misfit.setup.low) <= 1e-9 * np.linalg.norm(
            misfit.observed
        )
        norms = np.where(idle, np.inf, norms)
        _, singular, directions = np.linalg.svd(jacobian / norms, full_matrices=False)
        seen = singular > max(1e-5, 30 * misfit.step**2)
        self.together = np.abs(directions[~seen].T @ directions[~seen]) > 1e-3
        self.blind = self.together.diagonal() | idle
        self.freedom = len(self.residuals) - int(seen.sum())
        # Data that the model meets exactly are still no better than the solver.
        floor = (misfit.step**2 * np.linalg.norm(misfit.observed)) ** 2 / len(self.residuals)
        self.variance = max(best.squares / self.freedom, floor, 1e-300)
        self.quantile = float(stdtrit(self.freedom, 0.975))
        roots = directions[seen] / singular[seen, None] / norms
        self.moves = self.variance * roots.T @ roots
        self.covariance = np.where(self.blind | self.blind[:, None], np.nan, self.moves)
        self.errors = np.sqrt(self.covariance.diagonal())

    def distance(self, best: Optimum, other: Optimum) -> float:
        """How much worse the other fit is, in standard errors."""
        excess = (other.squares - best.squares) / self.variance
        return float(np.sign(excess) * np.sqrt(abs(excess)))


@dataclass
class Profile:
    """`points` are (value, distance). An end is NaN if the interval is open on that side.

    `pinned` are the other values that lie on one of their bounds at an end.
    """

    ends: list[float] = field(default_factory=list)
    points: list[tuple[float, float]] = field(default_factory=list)
    pinned: set[int] = field(default_factory=set)


def profile(misfit: Misfit, best: Optimum, linear: Linearised, index: int) -> Profile:
    """The values at which, with all others fitted anew, an F test at 5% rejects the fit."""
    found = Profile(points=[(best.values[index], 0.0)])
    for bound in (misfit.setup.low[index], misfit.setup.high[index]):
        found.ends.append(_end(misfit, best, linear, index, bound, found))
    found.points.sort()
    return found


def _end(
    misfit: Misfit, best: Optimum, linear: Linearised, index: int, bound: float,
    found: Profile,
) -> float:  # fmt: skip
    """The distance is nearly linear in the value, so a few secant steps find the end."""
    centre, goal = best.values[index], linear.quantile
    room, way = abs(bound - centre), np.sign(bound - centre)
    inside, outside = (0.0, 0.0), (np.inf, np.inf)
    values, slope = best.values, linear.moves[index] / linear.moves[index, index]
    reach = min(goal * linear.errors[index], room / 2)
    for _ in range(_MOST_POINTS if room > 1e-3 * linear.errors[index] else 0):
        start = values + slope * (centre + way * reach - values[index])
        # A long straight step may leave a curved valley, or cross a bound.
        start = np.where((start > misfit.setup.low) & (start < misfit.setup.high), start, values)
        start[index] = centre + way * reach if reach < room else bound
        other = misfit.minimise(start, index, accuracy=1e-3 / linear.freedom)
        if (distance := linear.distance(best, other)) < -0.2:
            raise BetterOptimum(other.values)
        found.points.append((start[index], distance))
        if distance < goal and reach >= room:
            return np.nan
        if abs(distance / goal - 1) < 0.005:
            gaps = np.minimum(other.values - misfit.setup.low, misfit.setup.high - other.values)
            found.pinned |= set(np.flatnonzero(gaps < 0.01 * linear.errors).tolist()) - {index}
            return float(centre + way * min(reach * goal / distance, room))
        if distance < goal:
            slope = (other.values - values) / (start[index] - values[index])
            inside, values = (reach, max(distance, 0)), other.values
        else:
            outside = (reach, distance)
        if outside[0] - inside[0] < 1e-3 * inside[0]:
            break
        reach = _next_reach(inside, outside, goal, room)
    return float(centre + way * outside[0]) if np.isfinite(outside[0]) else np.nan


def _next_reach(
    inside: tuple[float, float], outside: tuple[float, float], goal: float, room: float
) -> float:
    (near, below), (far, above) = inside, outside
    if np.isinf(far):
        return min(near * min(1.003 * goal / max(below, 1e-9), 4), room)
    share = (goal - below) / (above - below)
    return near + (far - near) * (0.5 if not share > 0.1 and above > 2 * goal else share)

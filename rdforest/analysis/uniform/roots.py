"""Newton's method for uniform states, and how far rounding lets us know one."""

from dataclasses import dataclass

import numpy as np

from rdforest.analysis.uniform.kinetics import Field, Kinetics
from rdforest.arrays import Array
from rdforest.model.intervals import bounds

EPS = float(np.finfo(float).eps)
_MARGIN = 8
# Rounding blurs a double root over 1e-8 of its size, and a triple one over 1e-5.
_WIDEST_BLUR = 1e-4


@dataclass(frozen=True)
class Root:
    """States within `blur` of it cannot be told from it. If `merged`, its Jacobian is singular."""

    state: Array
    blur: Array
    merged: bool

    def covers(self, states: Array) -> np.ndarray:
        return np.asarray((np.abs(states.T - self.state) <= self.blur).all(axis=-1).T)


def face_equations(kinetics: Kinetics, w: Array) -> tuple[Array, Array]:
    """For points (species, m): values (m, rows) and Jacobians (m, rows, columns).

    A species that is present needs a growth per head of 0. One that is absent stays so, and has
    no column.
    """
    present = w != 0
    values = np.where(present, kinetics.growth(w), kinetics.rates(w))
    slopes = np.where(present[:, None], kinetics.growth.jacobian(w), kinetics.rates.jacobian(w))
    return values.T, np.where(present[None], slopes, 0.0).transpose(2, 0, 1)


def near_inverse(matrices: Array, sizes: Array) -> Array:
    """Pseudo-inverses that do not depend on units, for unknowns of the given sizes."""
    usable = (np.abs(matrices) < 1e200).all(axis=(1, 2), keepdims=True)
    scaled = np.where(usable, matrices, 0.0) * sizes[:, None, :]
    rows = 1 / np.maximum(np.abs(scaled).max(axis=2, keepdims=True), 1e-200)
    columns = 1 / np.maximum(np.abs(scaled * rows).max(axis=1, keepdims=True), 1e-50)
    inverse = np.linalg.pinv(scaled * rows * columns, rcond=1e-15)
    return np.asarray((columns * sizes[:, None, :]).mT * inverse * rows.mT)


@np.errstate(all="ignore")
def polish(kinetics: Kinetics, starts: Array) -> Array:
    """The uniform states that Newton's method reaches from the starts, with the same signs."""
    w, moving = starts.copy(), np.arange(starts.shape[1])
    for _ in range(60):
        points = w[:, moving]
        values, slopes = face_equations(kinetics, points)
        step = np.matvec(near_inverse(slopes, np.abs(points.T)), values).T
        change = np.nan_to_num(np.where(points != 0, -step / points, 0.0))
        # A step may take a density towards 0, but not across it.
        change /= np.maximum(np.maximum(change / 9, -change / 0.9).max(axis=0), 1.0)
        w[:, moving] = points + points * change
        moving = moving[np.abs(change).max(axis=0) > 4 * EPS]
        if not len(moving):
            break
    w = w[:, is_root(kinetics, w)]
    w += _last_digits(kinetics, w)[0]
    return w[:, is_root(kinetics, w)]


@np.errstate(all="ignore")
def is_root(kinetics: Kinetics, w: Array) -> np.ndarray:
    values = face_equations(kinetics, w)[0]
    noise = np.where(w != 0, _noise(kinetics.growth, w), _noise(kinetics.rates, w))
    sound = np.isfinite(kinetics.rates(w)) & ((w == 0) | (np.abs(np.log10(np.abs(w))) < 31))
    near = ((np.abs(values.T) <= noise) & sound).all(axis=0)
    near[near] = _last_digits(kinetics, w[:, near])[1]
    return np.asarray(near)


def _last_digits(kinetics: Kinetics, w: Array) -> tuple[Array, np.ndarray]:
    """The best change in the last digits of w, and whether it would bring all rates to 0 together.

    With a factor such as (1 − w)·exp(100), each rate alone can vanish within rounding of w = 1.
    """
    values, slopes = face_equations(kinetics, w)
    growth, rates = (
        np.ptp(bounds(each.values, np.array([w, w]))[0], axis=0)
        for each in (kinetics.growth, kinetics.rates)
    )
    allowed = np.where(w != 0, growth, rates).T + 1e-3 * np.abs(values) + 1e-200
    effects = np.nan_to_num(
        slopes * 4 * EPS * np.abs(w.T)[:, None] / allowed[..., None], posinf=0, neginf=0
    )
    matrix = np.concatenate([effects, np.broadcast_to(np.eye(len(w)), effects.shape)], axis=1)
    matrix /= (sizes := np.abs(matrix).max(axis=1, keepdims=True))
    misses = np.c_[values / allowed, 0 * values]
    shift = np.matvec(np.linalg.pinv(matrix), misses)
    left = misses - np.matvec(matrix, shift)
    return -4 * EPS * np.abs(w) * (shift / sizes[:, 0]).T, np.vecdot(left, left) <= 9 * len(w)


def _noise(field: Field, w: Array) -> Array:
    spread = 2 * EPS * np.abs(w)
    ends, _ = bounds(field.values, np.array([w - spread, w + spread]))
    # Across a jump or a pole the bounds are wide, and are no excuse for a large rate.
    below, above = (field(w * (1 + shift)) for shift in (-1e-6, 1e-6))
    calm = np.abs(field(w)) <= 1e-3 * np.fmin(np.abs(below), np.abs(above))
    width = ends[1] - ends[0]
    wide, _ = bounds(field.values, np.array([w - 1e6 * spread, w + 1e6 * spread]))
    return np.where(calm | (wide[1] - wide[0] > 100 * width), width, 0.0)


def jacobian_spread(kinetics: Kinetics, state: Array, blur: Array) -> Array:
    """How much each entry of the Jacobian can vary within the blur."""
    low = np.where(kinetics.signed, state - blur, np.maximum(state - blur, 0))
    ends, _ = bounds(kinetics.rates.slopes, np.array([low, state + blur])[:, :, None])
    spread = (ends[1] - ends[0]).reshape(len(state), -1)
    return np.asarray(np.where(spread < 1e100, spread, 0.0))


@np.errstate(all="ignore")
def assess(kinetics: Kinetics, state: Array, smallest: Array) -> Root:
    """`smallest` gives, for a species that is 0 here, a size that is surely not 0."""
    widest = np.where(state != 0, _WIDEST_BLUR * np.abs(state), 1e-6 * smallest)
    slopes = kinetics.slopes_at(state)
    try:
        inverse = np.abs(np.linalg.inv(slopes))
        blur = _MARGIN * (inverse @ _noise(kinetics.rates, state[:, None])[:, 0])
        blur = np.minimum(blur + 64 * EPS * np.abs(state), widest)
        doubt = np.abs(np.linalg.eigvals(inverse @ jacobian_spread(kinetics, state, blur))).max()
    except np.linalg.LinAlgError:
        return Root(state, widest, merged=True)
    if doubt < 0.5:
        return Root(state, blur, merged=False)
    return Root(state, np.where(state != 0, np.maximum(blur, 1e-7 * np.abs(state)), widest), True)


@np.errstate(all="ignore")
def centre(kinetics: Kinetics, root: Root) -> Array:
    """The middle of a merged pair, where the determinant vanishes. It is known to every digit."""

    def system(w: Array) -> tuple[Array, Array]:
        values, slopes = face_equations(kinetics, w)
        return values, np.linalg.det(slopes + np.diag(root.state == 0))

    w = root.state
    for _ in range(4):
        shifts = np.diag(1e-7 * w)
        values, determinants = system(np.c_[w, w[:, None] + shifts])
        gradient = np.where(w != 0, (determinants[1:] - determinants[0]) / (1e-7 * w), 0.0)
        slopes = np.r_[face_equations(kinetics, w[:, None])[1][0], [gradient]]
        w = w - near_inverse(slopes[None], np.abs(w)[None])[0] @ np.r_[values[0], determinants[0]]
    return w if root.covers(w) and is_root(kinetics, w[:, None])[0] else root.state


def lies_on_a_line(kinetics: Kinetics, state: Array) -> bool:
    """Whether other uniform states, with the same species, lie arbitrarily near."""
    if not state.any():
        return False
    for share in (1e-2, 1e-3):
        near = polish(kinetics, state[:, None] + np.diag(share * state)[:, state != 0])
        gaps = np.abs(near[state != 0].T / state[state != 0] - 1).max(axis=1)
        if not ((gaps > 0.2 * share) & (gaps < 5 * share)).any():
            return False
    return True

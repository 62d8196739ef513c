"""Bounds on expressions over boxes, by interval arithmetic.

An interval is an array whose first axis holds its two ends. NaN means that the expression has no
value anywhere in the box. Ends are widened for rounding, and ±HUGE stands for infinity.
"""

from collections.abc import Callable

import numpy as np

from rdforest.arrays import Array
from rdforest.model.operations import OPERATIONS, STEPWISE
from rdforest.model.tape import Tape
from rdforest.model.tree import Expr

HUGE = 1e300
_OUTWARDS = np.array([[-1.0], [1.0]]) * np.finfo(float).eps
_JUMPS = {*STEPWISE, "and", "or", "not"}
_EXACT = {*_JUMPS, "where", "min", "max", "abs", "negate"}
# Where the functions that only rise or only fall are defined, if not everywhere.
_DOMAINS = {"log1p": (-1.0, HUGE), "asin": (-1.0, 1.0), "acos": (-1.0, 1.0)} | dict.fromkeys(
    ("sqrt", "log", "ln", "log2", "log10"), (0.0, HUGE)
)


def bounds(tape: Tape, boxes: Array) -> tuple[Array, np.ndarray]:
    """From (2, inputs, boxes) to (2, roots, boxes); and in which boxes no expression jumps."""
    slots = [*boxes.swapaxes(0, 1), *(np.full((2, 1), each) for each in tape.numbers)]
    unbroken = np.ones(boxes.shape[2], dtype=bool)
    with np.errstate(all="ignore"):
        for node, reads in zip(tape.nodes, tape.reads, strict=True):
            args = [slots[index] for index in reads]
            ends = np.minimum(np.maximum(_bound(node, args), -HUGE), HUGE)
            if node.op in _JUMPS:
                unbroken &= ends[0] == ends[1]
            elif node.op == "where":
                unbroken &= np.ptp(_truth(args[0]), axis=0) == 0
            elif node.op in ("%", "atan2"):
                unbroken &= ends[1] - ends[0] < (np.abs(args[1][0]) if node.op == "%" else np.pi)
            slots.append(ends if node.op in _EXACT else ends + _OUTWARDS * np.abs(ends))
    result = np.empty((2, len(tape.outputs), boxes.shape[2]))
    for row, output in enumerate(tape.outputs):
        result[:, row] = slots[output]
    return result, unbroken


def _bound(node: Expr, args: list[Array]) -> Array:
    if node.op == "whole_power":
        n = abs(int(node.value))
        power = (args[0] if n % 2 else _size(args[0])) ** n
        return power if node.value > 0 else _inverse(power)
    if node.op in _RULES:
        return _RULES[node.op](*args)
    low, high = _DOMAINS.get(node.op, (-HUGE, HUGE))
    inside = np.where((args[0][1] < low) | (args[0][0] > high), np.nan, args[0].clip(low, high))
    return np.sort(OPERATIONS[node.op].compute(inside), axis=0)


def _corners(function: Callable[[Array, Array], Array], a: Array, b: Array) -> Array:
    values = function(a[:, None], b[None]).reshape(4, -1)
    return np.array([values.min(axis=0), values.max(axis=0)])


def _times(a: Array, b: Array) -> Array:
    return _corners(np.multiply, a, b)


def _inverse(a: Array) -> Array:
    across = (a[0] < 0) & (a[1] > 0)
    low = np.where(across | (a[1] == 0), -HUGE, 1 / a[1])
    high = np.where(across | (a[0] == 0), HUGE, 1 / a[0])
    return np.where((a == 0).all(axis=0), np.nan, np.array([low, high]).clip(-HUGE, HUGE))


def _size(a: Array) -> Array:
    return np.array([np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])])


def _power(a: Array, b: Array) -> Array:
    whole = (b[0] == b[1]) & (b[0] % 1 == 0)
    above = np.where(a[1] < 0, np.nan, _corners(np.power, np.maximum(a, 0), b))
    size = _corners(np.power, _size(a), b)
    odd = np.where(a[1] < 0, -size[::-1], [-size[1], size[1]])
    below = np.where(whole, np.where(b[0] % 2 == 0, size, odd), [-size[1], size[1]])
    return np.where((np.floor(b[1]) >= b[0]) & (a[0] < 0), below, above)


def _cos(a: Array) -> Array:
    ends, turns = np.sort(np.cos(a), axis=0), a / (2 * np.pi)
    trough = np.floor(turns[1] - 0.5) >= turns[0] - 0.5
    crest = np.floor(turns[1]) >= turns[0]
    return np.array([np.where(trough, -1, ends[0]), np.where(crest, 1, ends[1])])


def _sin(a: Array) -> Array:
    ends, shifted = np.sort(np.sin(a), axis=0), _cos(a - np.pi / 2)
    return np.where(np.abs(shifted) == 1, shifted, ends)


def _tan(a: Array) -> Array:
    pole = np.floor(a[1] / np.pi - 0.5) >= a[0] / np.pi - 0.5
    return np.where(pole, [[-HUGE], [HUGE]], np.tan(a))


def _remainder(a: Array, b: Array) -> Array:
    whole = np.floor(_times(a, _inverse(b)))
    widest = np.array([np.minimum(b[0], 0), np.maximum(b[1], 0)])
    within = a - _times(whole, b)[::-1] + _OUTWARDS * np.abs(a).max(axis=0)
    return np.where(whole[0] == whole[1], within, widest)


def _angle(a: Array, b: Array) -> Array:
    cut = (a[0] <= 0) & (a[1] >= 0) & (b[0] <= 0)
    return np.where(cut, [[-np.pi], [np.pi]], _corners(np.arctan2, a, b))


def _truth(a: Array) -> Array:
    """Whether it is surely not 0, and whether it may be."""
    return np.array([(a[0] > 0) | (a[1] < 0), (a != 0).any(axis=0)], dtype=np.float64)


def _choice(test: Array, a: Array, b: Array) -> Array:
    surely, maybe = _truth(test)
    either = np.array([np.fmin(a[0], b[0]), np.fmax(a[1], b[1])])
    return np.where(surely, a, np.where(maybe, either, b))


_RULES: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": lambda a, b: a - b[::-1],
    "*": _times,
    "/": lambda a, b: _times(a, _inverse(b)),
    "%": _remainder,
    "^": _power,
    "<": lambda a, b: (a[::-1] < b) * 1.0,
    "<=": lambda a, b: (a[::-1] <= b) * 1.0,
    ">": lambda a, b: (a > b[::-1]) * 1.0,
    ">=": lambda a, b: (a >= b[::-1]) * 1.0,
    "==": lambda a, b: 1 - _truth(a - b[::-1])[::-1],
    "!=": lambda a, b: _truth(a - b[::-1]),
    "and": lambda a, b: np.minimum(_truth(a), _truth(b)),
    "or": lambda a, b: np.maximum(_truth(a), _truth(b)),
    "not": lambda a: 1 - _truth(a)[::-1],
    "abs": _size,
    # An exponential that underflows must not pass for a zero.
    "exp": lambda a: np.exp(np.maximum(a, -400)),
    "cosh": lambda a: np.cosh(_size(a)),
    "hypot": lambda a, b: np.hypot(_size(a), _size(b)),
    "sin": _sin,
    "cos": _cos,
    "tan": _tan,
    "atan2": _angle,
    "min": np.minimum,
    "max": np.maximum,
    "where": _choice,
}

"""Random draws, one for each cell."""

import numpy as np

from rdforest.arrays import Array, Value
from rdforest.model.operations import NOISE
from rdforest.model.tree import Expr, postorder

# Counts of over this size are drawn from the normal law, since NumPy's own must fit an integer.
_LARGEST_COUNT = 1e15
# A count that is the product of a density and an area may miss a whole number by this share.
_ROUNDING = 1e-12


def has_draws(*trees: Expr) -> bool:
    return any(node.op in NOISE for node in postorder(*trees))


def drawn(
    generator: np.random.Generator, shape: tuple[int, ...], node: Expr, args: list[Value]
) -> Array:
    """NaN where the arguments make no distribution."""
    kind = node.op
    if kind == "uniform":
        return args[0] + (args[1] - args[0]) * generator.random(shape)
    if kind == "normal":
        return args[0] + args[1] * generator.standard_normal(shape)
    fields = [np.broadcast_to(each, shape) for each in args]
    return (_poisson if kind == "poisson" else _binomial)(generator, *fields)


def expected(node: Expr, args: list[Value]) -> Array:
    """The mean of such a draw."""
    if (kind := node.op) == "uniform":
        return np.asarray((args[0] + args[1]) / 2)
    return np.asarray(args[0] * args[1] if kind == "binomial" else args[0])


def _poisson(generator: np.random.Generator, *args: Array) -> Array:
    (mean,) = args
    usual = (mean >= 0) & (mean <= _LARGEST_COUNT)
    counts = generator.poisson(np.where(usual, mean, 0))
    if usual.all():
        return counts.astype(np.float64)
    return np.where(usual, counts, mean + np.sqrt(mean) * generator.standard_normal(mean.shape))


def _binomial(generator: np.random.Generator, *args: Array) -> Array:
    """The fraction in n survives or dies as one. So the mean is np, and n is never exceeded."""
    n, p = args
    valid = (n >= 0) & (p >= 0) & (p <= 1)
    usual, whole = valid & (n <= _LARGEST_COUNT), np.floor(n)
    whole = np.where(np.abs(n - np.rint(n)) <= _ROUNDING * n, np.rint(n), whole)
    counts = generator.binomial(np.where(usual, whole, 0).astype(np.int64), np.where(usual, p, 0))
    rest = np.where(n - whole > _ROUNDING * n, n - whole, 0) * (generator.random(n.shape) < p)
    result = np.where(counts == whole, np.where(rest, n, whole), counts + rest)
    if not usual.all():
        large = n * p + np.sqrt(n * p * (1 - p)) * generator.standard_normal(n.shape)
        result = np.where(usual, result, np.where(valid, large, np.nan))
    return np.asarray(np.minimum(result, n))

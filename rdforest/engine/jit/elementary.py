"""Functions that generated code may call, and that are written into it so that they vectorise.

The C library's take a call for each cell, which would cost more than all the rest of a step.
"""

import math
from math import floor, fmod

import numpy as np

_MANTISSA, _BIAS = 52, 1023
_LN2 = math.log(2)
# ln 2 in two parts, of which the first has so few bits that its multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this puts the nearest whole number in a float's last bits.
_SHIFT = 1.5 * 2.0**_MANTISSA
# exp is 0 below the first, where it would soon be subnormal, and infinite above the second.
_UNDERFLOW, _OVERFLOW = -707.0, 709.782712893384


def bits(a: float) -> int:
    return int(np.float64(a).view(np.int64))


def from_bits(a: int) -> float:
    return float(np.int64(a).view(np.float64))


_SHIFT_BITS, _ROOT_HALF_BITS = bits(_SHIFT), bits(math.sqrt(0.5))


def minimum(a: float, b: float) -> float:
    """NaN if either is."""
    return a if a != a else a if a < b else b


def maximum(a: float, b: float) -> float:
    """NaN if either is."""
    return a if a != a else a if a > b else b


def sign(a: float) -> float:
    return 1.0 if a > 0.0 else -1.0 if a < 0.0 else a


def mod(a: float, b: float) -> float:
    """With the sign of b."""
    rest = fmod(a, b)
    return rest + b if (rest != 0.0) & ((rest < 0.0) != (b < 0.0)) else rest


def exp(a: float) -> float:
    """2ⁿ·exp(r), with n whole and |r| ≤ ln(2)/2, and Taylor's series for the second."""
    shifted = a * (1 / _LN2) + _SHIFT
    r = a - (shifted - _SHIFT) * _LN2_HIGH - (shifted - _SHIFT) * _LN2_LOW
    q = r * r
    even = 1 / 720 + q * (1 / 40320 + q * (1 / 3628800 + q * (1 / 479001600)))
    odd = 1 / 5040 + q * (1 / 362880 + q * (1 / 39916800 + q * (1 / 6227020800)))
    series = 1 + (r + q * (1 / 2 + q * (1 / 24 + q * even) + r * (1 / 6 + q * (1 / 120 + q * odd))))
    # Half of 2ⁿ, since the whole can overflow where the result does not.
    size = (series + series) * from_bits((bits(shifted) + (_BIAS - 1)) << _MANTISSA)
    return 0.0 if a < _UNDERFLOW else math.inf if a > _OVERFLOW else size


def power(a: float, b: float) -> float:
    """exp(b·ln|a|), with a relative error near 2e-16·(1 + |b·ln a|)."""
    # |a| = m·2^e with m within √2 of 1, and ln m = 2 atanh(s).
    e = (bits(abs(a)) - _ROOT_HALF_BITS) >> _MANTISSA
    m = from_bits(bits(abs(a)) - (e << _MANTISSA))
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    even = 1 + z2 * (1 / 5 + z2 * (1 / 9 + z2 * (1 / 13 + z2 * (1 / 17))))
    odd = 1 / 3 + z2 * (1 / 7 + z2 * (1 / 11 + z2 * (1 / 15 + z2 * (1 / 19))))
    log = (from_bits(_SHIFT_BITS + e) - _SHIFT) * _LN2 + (s + s) * (even + z * odd)
    log = -math.inf if a == 0.0 else log if abs(a) < math.inf else abs(a)
    size = exp(0.0 if b == 0.0 else b * log)
    parity = math.nan if b != floor(b) else 1.0 if 0.5 * b == floor(0.5 * b) else -1.0
    return parity * size if a < 0.0 else size

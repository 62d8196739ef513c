"""A power function that vectorises, for diffusivities such as (N/N0)^m.

The library's takes a call for each cell, and would cost more than all the rest of a step. This
one is 2^(b·log₂a) by two series, with a relative error near 1e-16·(1 + |b·log₂a|).
"""

import math

import numpy as np

from rdforest.engine.kernels.cache import inlined

_MANTISSA = 52
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Adding this puts the nearest whole number in a float's last bits.
_SHIFT = 1.5 * 2.0**_MANTISSA
_SHIFT_BITS = int(np.float64(_SHIFT).view(np.int64))
_LN2 = math.log(2)


@inlined
def power(a: float, b: float) -> float:
    # |a| = m·2^e with m within √2 of 1, and ln m = 2 atanh(s).
    bits = np.float64(abs(a)).view(np.int64)
    e = (bits - _ROOT_HALF) >> _MANTISSA
    m = np.int64(bits - (e << _MANTISSA)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    even = 1 + z2 * (1 / 5 + z2 * (1 / 9 + z2 * (1 / 13 + z2 * (1 / 17))))
    odd = 1 / 3 + z2 * (1 / 7 + z2 * (1 / 11 + z2 * (1 / 15 + z2 * (1 / 19))))
    y = b * (
        np.int64(_SHIFT_BITS + e).view(np.float64) - _SHIFT + s * (2 / _LN2) * (even + z * odd)
    )
    # 2^y = 2^n·exp(r), with n whole and |r| ≤ ln(2)/2.
    shifted = y + _SHIFT
    r = (y - (shifted - _SHIFT)) * _LN2
    q = r * r
    even = 1 / 720 + q * (1 / 40320 + q * (1 / 3628800 + q * (1 / 479001600)))
    odd = 1 / 5040 + q * (1 / 362880 + q * (1 / 39916800 + q * (1 / 6227020800)))
    series = 1 + (r + q * (1 / 2 + q * (1 / 24 + q * even) + r * (1 / 6 + q * (1 / 120 + q * odd))))
    size = series * np.int64((np.float64(shifted).view(np.int64) + 1023) << _MANTISSA).view(
        np.float64
    )
    log = (-math.inf if b > 0.0 else math.inf) if (a == 0.0) & (b != 0.0) else y
    result = 0.0 if log < -1000.0 else math.inf if log > 1023.0 else size
    sign = math.nan if b != np.floor(b) else 1.0 if 0.5 * b == np.floor(0.5 * b) else -1.0
    # The last term passes on a base that is not finite.
    return float((sign * result if a < 0.0 else result) + 0.0 * a)

"""Where the reactions take a state."""

import warnings

import numpy as np

from rdforest.analysis.uniform.kinetics import Kinetics
from rdforest.arrays import Array


def follow(kinetics: Kinetics, start: Array, times: Array, scale: Array) -> Array:
    """The path (species, times), cut short where it leaves the equations' range.

    Errors are relative down to 1e-14 of `scale`, since a pest comes back from very low numbers.
    """
    from scipy.integrate import odeint

    with warnings.catch_warnings(action="ignore"):
        path, info = odeint(
            lambda w, t: kinetics.rates(w), start, times,
            rtol=1e-7, atol=1e-14 * scale, mxstep=2000, full_output=True,
        )  # fmt: skip
    # After a failure odeint leaves the later entries unset, and they may hold any bits.
    with np.errstate(all="ignore"):
        reached = np.abs(info["tcur"] - times[0]) >= np.abs(times[1:] - times[0]) * (1 - 1e-12)
    sound = np.r_[True, reached] & (np.abs(path) < 1e12 * scale).all(axis=1)
    return np.asarray(path[np.logical_and.accumulate(sound)].T)


def rates_near(kinetics: Kinetics, states: Array) -> Array:
    """The sizes of the eigenvalues at states (species, m), but for zeros. Never empty."""
    slopes = np.moveaxis(kinetics.rates.jacobian(states), -1, 0)
    sizes = np.abs(np.linalg.eigvals(slopes[np.isfinite(slopes).all(axis=(1, 2))])).ravel()
    sizes = sizes[sizes > 1e-7 * sizes.max(initial=0)]
    return sizes if len(sizes) else np.ones(1)

"""The paths that make up a phase portrait."""

from collections.abc import Iterator

import numpy as np

from rdforest.analysis.uniform.flow import follow, rates_near
from rdforest.analysis.uniform.kinetics import Kinetics
from rdforest.arrays import Array


def long_times(kinetics: Kinetics, states: Array) -> Array:
    """Times that follow both the quickest and the slowest changes near the states."""
    rates = rates_near(kinetics, states)
    span = 25 / max(np.quantile(rates, 0.1, method="lower"), 1e-3 * rates.max())
    return np.linspace(0, 1, 3000) ** 1.5 * span


def separatrices(kinetics: Kinetics, states: Array, scale: Array) -> Iterator[tuple[bool, Array]]:
    """The single paths that leave each saddle (True), and that run into it (False)."""
    times = long_times(kinetics, states)
    for state in states.T:
        slopes = kinetics.slopes_at(state)
        if not np.isfinite(slopes).all():
            continue
        values, vectors = np.linalg.eig(slopes)
        for leaving, way in ((True, 1), (False, -1)):
            (modes,) = np.nonzero(way * values.real > 1e-9 * np.abs(values).max())
            if len(modes) != 1 or not (way * values.real < 0).any():
                continue
            vector = vectors[:, modes[0]].real
            vector = np.where(np.abs(vector) < 1e-12 * np.abs(vector).max(), 0, vector)
            nudge = 1e-4 * vector / np.abs(vector / np.where(state != 0, state, scale)).max()
            for start in (state + nudge, state - nudge):
                if (kinetics.signed | (start >= 0)).all():
                    yield leaving, follow(kinetics, start, way * times, scale)

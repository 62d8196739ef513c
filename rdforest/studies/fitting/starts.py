"""Searching from several starts, since a fit often has more than one optimum."""

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import problem_of
from rdforest.errors import SimulationError
from rdforest.studies.fitting.misfit import Misfit, Optimum
from rdforest.studies.sweeps.design import unit_samples

_VALUES_AT_ONCE = 5_000_000


def optima(misfit: Misfit) -> list[Optimum]:
    """From the first guess and from the best of some samples within the bounds; the best first."""
    setup = misfit.setup
    count = setup.table.starts or (1 if problem_of(setup.case).grid.axes else 8)
    starts = [setup.guess]
    if count > 1:
        rows = _samples(misfit, (count - 1) * (64 if misfit.ensemble.as_cells else 4))
        parts = np.array_split(
            rows, min(1 + len(rows) * len(setup.data) // _VALUES_AT_ONCE, len(rows))
        )
        with np.errstate(over="ignore"):
            squares = np.concatenate(
                [np.sum(misfit.residuals(each) ** 2, axis=1) for each in parts]
            )
        starts += list(rows[np.argsort(squares)[: count - 1]])
    found = sorted(map(misfit.minimise, starts), key=lambda each: each.squares)
    if not np.isfinite(found[0].squares):
        raise SimulationError(
            f"the case fails at every start: {misfit.reason or 'it gives no finite values'}",
            "Give a first guess at which `rdforest run` reaches the last observation.",
        )
    return found


def _samples(misfit: Misfit, count: int) -> Array:
    low, high = misfit.setup.low, misfit.setup.high
    shares = unit_samples(len(low), count, "sobol", problem_of(misfit.setup.case).seed)
    # A bound of 0 gives no scale, so half the samples crowd towards it.
    shares[::2, low == 0] **= 3
    with np.errstate(all="ignore"):
        rows = np.where(low > 0, low * (high / low) ** shares, low + (high - low) * shares)
    return rows.clip(low, high)

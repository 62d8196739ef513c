"""Whole runs of random cases, by every method, against SciPy on the NumPy operator.

For a longer search: `python tests/engine/test_random_runs.py FIRST LAST`, with a range of seeds.
"""

import sys
import warnings
from itertools import pairwise

import numpy as np
import pytest
from random_cases import operator_of, random_case
from scipy.integrate import solve_ivp

import rdforest
from rdforest.case.schema import METHODS

# The event and the jump of the random cases
TIMES = [0, 0.25, 0.3, 0.6]
# Twenty times the default tolerance
CLOSE = 2e-3


def reference(case, w):
    operator = operator_of(case)
    for start, end in pairwise(TIMES):

        def rate(t, flat, before=np.nextafter(end, 0), shape=w.shape):  # noqa: B008
            return operator.rate(min(t, before), np.maximum(flat, 0).reshape(shape)).ravel()

        w = solve_ivp(rate, (start, end), w.ravel(), rtol=1e-6, atol=1e-9).y[:, -1].reshape(w.shape)
        if end == 0.25 and "events" in case:
            w[0] *= np.where(operator.mesh.layers["x"] > 0.3, 0.1, 1)
    return w


def errors(seed):
    """For each method, relative to the size of all species together."""
    case, found, exact = random_case(seed), {}, None
    shape = (len(case["equations"]), *operator_of(case).problem.grid.shape)
    for method in METHODS[1:]:
        result = rdforest.run(case, {"scheme.method": method}).fillna(0).to_array()
        start, end = (result.isel(time=k).values.reshape(shape) for k in (0, -1))
        exact = reference(case, start) if exact is None else exact
        found[method] = np.linalg.norm(end - exact) / max(np.linalg.norm(exact), 1e-6)
    return found


@pytest.mark.filterwarnings("ignore:.*too sharply for the grid")
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 24))]
)
def test_every_method_solves_the_same_equations(seed):
    assert max(errors(seed).values()) < CLOSE


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            print(
                seed, *(f"{name} {error:.1e}" for name, error in errors(seed).items()), flush=True
            )
        except rdforest.RdforestError as error:
            print(seed, error.cause, flush=True)

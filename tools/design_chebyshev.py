"""Compute rdforest/engine/methods/chebyshev.json. It takes a few minutes.

For each number of stages s, three small problems are solved in turn.

1. The weights of the result. They make R(z) = 1 + Σ bⱼ (Tⱼ(w₀ + w₁z)/Tⱼ(w₀) − 1) agree with exp(z)
   to fourth order, and keep it between 0 and MOST_LEFT over the longest possible interval.
2. The times of the stages. They meet the four conditions of order that only nonlinear problems
   have. What freedom is left goes to the error of a stiff mode that follows a smooth forcing
   (Prothero and Robinson's problem), since a rough map forces such modes everywhere.
3. The weights of the error estimate, which must see an error in any stiff mode.
"""

import json

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import linprog, minimize

from rdforest.engine.methods.tableaus import DAMPING, TABLE, chebyshev_stages

FEW = [6, 7, 8, 9, 10, 11, 12, 13, 14, 16, 18, 20, 22, 25, 28, 32, 36, 41]
# With many stages, only so many have weights.
WEIGHTED = 16
MANY = [WEIGHTED * n for n in (3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 96, 128)]
KNOTS = 40
# What a step leaves of a stiff mode, at most; and what the estimate sees of one, at least.
MOST_LEFT, LEAST_SEEN = 0.7, 0.2
# Modes count as stiff for the estimate from this τ|λ| on.
STIFF = 4.0
# The true error of a forced mode, beside that of a free one.
FORCED_ERROR = 0.4
# The stages are divided by their shares, which must not magnify rounding.
LEAST_SHARE = 0.1


def polynomials(stages, reach, degrees):
    """Points z, and Tⱼ/Tⱼ(w₀) − 1 there. Beyond these points the values repeat."""
    w0 = 1 + DAMPING / stages**2
    angles = np.linspace(0, np.pi / degrees[0], 40 * len(degrees))
    x = np.r_[np.linspace(w0, 1, 8)[1:-1], np.cos(angles)]
    values = np.cos(np.arccos(x + 0j)[:, None] * degrees).real / np.cosh(np.arccosh(w0) * degrees)
    return (x - w0) * reach / (1 + w0), values - 1


def result_weights(stages, degrees):
    """Also the reach. The conditions of order scale with its powers."""
    rows = chebyshev_stages(stages, stages**2, None)[0].butcher()
    a, c = rows[:-1], rows[:-1].sum(axis=1)
    trees = np.array([c**0, c, a @ c, a @ (a @ c)]) @ rows[degrees].T
    low, high, found = 0.1, 0.4, None
    for _ in range(12):
        middle = (low + high) / 2
        z, values = polynomials(stages, middle * stages**2, degrees)
        wanted = np.array([1, 1 / 2, 1 / 6, 1 / 24]) * middle ** np.arange(1, 5)
        limits = np.r_[np.maximum(MOST_LEFT, np.exp(z / 2)) - 1, np.ones(len(z))]
        free = (None, None)
        weights = linprog(0 * degrees, np.r_[values, -values], limits, trees, wanted, free).x
        if weights is None:
            high = middle
        else:
            low, found = middle, weights + np.linalg.lstsq(trees, wanted - trees @ weights)[0]
    return low * stages**2, found


def propagators(a, b, reach, degrees):
    """Points z, and b (I − za)⁻¹ there: how a forcing at each stage shows in the weighted sum."""
    z = -reach * np.sin(np.linspace(0.02, 1, 8 * len(degrees)) * np.pi / 2 / degrees[0]) ** 2
    z = np.r_[z, -reach * np.random.default_rng(0).random(8 * len(degrees))]
    return z, np.array([solve_triangular((np.eye(len(a)) - each * a).T, b.T).T for each in z])


def shares_of_times(stages, reach, degrees, weights):
    rows = chebyshev_stages(stages, reach, None)[0].butcher()
    a, b, natural = rows[:-1], weights @ rows[degrees], rows[:-1].sum(axis=1)
    knots = np.eye(min(stages - 1, KNOTS))
    places = np.linspace(0, 1, stages - 1), np.linspace(0, 1, len(knots))
    # c = basis @ shares
    basis = np.array([np.r_[0, np.interp(*places, each)] for each in knots]).T
    basis *= np.minimum(natural, 1)[:, None]
    linear = np.array([b * natural, b * (a @ natural), (b @ a) * natural]) @ basis

    def defects(shares):
        bushy = (b * natural) @ (basis @ shares) ** 2
        return np.r_[linear @ shares - [1 / 3, 1 / 8, 1 / 12], bushy - 1 / 4]

    z, gain = propagators(a, b, reach, degrees)
    gain *= natural

    def forced_error(shares):
        """For the forcings t²/2 and t³/6, with a slight pull to the middle to settle ties."""
        c = basis @ shares
        second = gain.sum(axis=1) - z * (gain @ c) / 2 - 1 / 2
        third = gain @ c / 2 - z * (gain @ c**2) / 6 - 1 / 6
        return np.mean(second**2 + third**2) + 1e-3 * np.mean((shares - 0.7) ** 2)

    tries = [
        minimize(
            forced_error, np.random.default_rng(seed).uniform(LEAST_SHARE, 1, len(knots)),
            method="SLSQP", bounds=[(LEAST_SHARE, 1)] * len(knots),
            constraints={"type": "eq", "fun": defects}, options={"maxiter": 500, "ftol": 1e-13},
        )
        for seed in range(4)
    ]  # fmt: skip
    return min((each for each in tries if abs(defects(each.x)).max() < 1e-11), key=lambda r: r.fun)


def estimate_weights(stages, reach, degrees, shares):
    """Its greatest response to a stiff mode, free or forced, is as small as can be."""
    tableau, factors = chebyshev_stages(stages, reach, shares)
    trees, wanted = tableau.estimate_conditions()
    trees, rows = (trees / factors)[:, degrees - 1], tableau.butcher()
    z, gain = propagators(rows[:-1], (rows[1:] / factors[:, None])[degrees - 1], reach, degrees)
    forced = (gain @ tableau.c - z[:, None] * (gain @ tableau.c**2) / 2) / FORCED_ERROR
    z, values = polynomials(stages, reach, degrees)
    stiff, responses = values[z < -STIFF], np.r_[values, forced, -forced]
    limits = np.block([[responses, -np.ones((len(responses), 1))], [-stiff, 0 * stiff[:, :1]]])
    bounds = np.r_[np.zeros(len(responses)), np.full(len(stiff), -LEAST_SEEN)]
    cost, trees_and_bound = np.r_[0 * degrees, 1], np.c_[trees, 0 * wanted]
    found = linprog(cost, limits, bounds, trees_and_bound, wanted, (None, None)).x
    weights = found[:-1] + np.linalg.lstsq(trees, wanted - trees @ found[:-1])[0]
    return weights, stiff @ weights


def design(stages):
    every = stages // WEIGHTED if stages in MANY else 1
    degrees = np.arange(every, stages + 1, every)
    reach, result = result_weights(stages, degrees)
    shares = shares_of_times(stages, reach, degrees, result)
    estimate, seen = estimate_weights(stages, reach, degrees, shares.x)
    print(
        f"{stages} stages: reach {reach / stages**2:.3f} s², forced error {shares.fun**0.5:.2f}, "
        f"estimate of stiff modes {seen.min():.2f} to {seen.max():.2f}",
        flush=True,
    )
    lists = {"shares": shares.x, "result": result, "estimate": estimate}
    return {"stages": stages, "reach": reach} | {key: v.tolist() for key, v in lists.items()}


if __name__ == "__main__":
    lines = [json.dumps(design(stages)) for stages in FEW + MANY]
    TABLE.write_text("[\n" + ",\n".join(lines) + "\n]\n", "utf-8")

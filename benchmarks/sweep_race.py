"""Time per member of a 200 × 200 sweep of pest-outcomes, against a loop over SciPy's odeint.

Each takes its loosest tolerance at which 95% of the members end within 1e-3 of a reference,
relative to the larger of the first and the last state.
"""

import statistics
import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy.integrate import odeint

import rdforest

RHO, H = np.linspace(2, 10, 200), np.linspace(0.5, 7, 200)
TIMES, TARGET = np.linspace(0, 200, 1001), 1e-3
# The loop is timed, and both are checked, on every 67th member.
CHECKED = np.arange(0, RHO.size * H.size, 67)
TOLERANCES = 10 ** -np.arange(2, 9, 0.25)


def rates(w, t, rho, h):
    u, v, n = w.tolist()
    return rho * v - (v - 1) ** 2 * u - u - u * n, u - h * v, (u - 2) * n


def members():
    for rho, h in zip(RHO[CHECKED // 200].tolist(), H[CHECKED % 200].tolist(), strict=True):
        v = 1 + max(rho / h - 1, 0) ** 0.5
        yield (h * v, v, 0.005), (rho, h)


def loop(rtol: float, atol: float | list[float]) -> np.ndarray:
    options = {"rtol": rtol, "atol": atol, "mxstep": 50_000}
    return np.array([odeint(rates, w, TIMES, p, **options)[-1] for w, p in members()])


def sweep(tolerance: float, **options) -> np.ndarray:
    vary = {"rho": RHO, "h": H}
    found = rdforest.sweep("pest-outcomes", {"time.tolerance": tolerance}, vary=vary, **options)
    return np.array([found[f"final_{name}"].values.ravel()[CHECKED] for name in "uvN"]).T


def main() -> None:
    warnings.simplefilter("ignore")
    exact = loop(1e-12, 1e-100)
    sizes = np.linalg.norm([exact, [w for w, _ in members()]], axis=2).max(axis=0)

    def error(final: np.ndarray) -> float:
        distances = np.linalg.norm(final - exact, axis=1) / sizes
        return float(np.quantile(np.nan_to_num(distances, nan=1e9), 0.95))

    solvers: dict[str, tuple[Callable[[float], np.ndarray], int]] = {
        "`sweep`, final states": (lambda tol: sweep(tol, keep="final"), 40_000),
        "`sweep`, default summaries": (sweep, 40_000),
        "`sweep`, final states, one thread": (lambda t: sweep(t, keep="final", threads=1), 40_000),
        "`odeint`, atol = rtol/1000": (lambda tol: loop(tol, tol / 1000), len(CHECKED)),
        "`odeint`, the pest relative only": (
            lambda t: loop(t, [t / 10, t / 10, 1e-30]),
            len(CHECKED),
        ),
    }
    chosen = {
        name: next((tol, e) for tol in TOLERANCES if (e := error(solve(tol))) <= TARGET)
        for name, (solve, _) in solvers.items()
    }
    seconds: dict[str, list[float]] = {name: [] for name in solvers}
    for _ in range(5):
        for name, (solve, count) in solvers.items():
            began = time.perf_counter()
            solve(chosen[name][0])
            seconds[name].append((time.perf_counter() - began) / count)
    each = {name: statistics.median(times) for name, times in seconds.items()}
    peer = min(value for name, value in each.items() if "odeint" in name)
    print("| solver | tolerance | error | µs per member | speed-up |\n|---|---|---|---|---|")
    for name, (tolerance, reached) in chosen.items():
        cells = (
            f"{tolerance:.1e} | {reached:.1e} | {1e6 * each[name]:.0f} | {peer / each[name]:.1f}"
        )
        print(f"| {name} | {cells} |")


if __name__ == "__main__":
    main()

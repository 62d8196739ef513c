"""The pest-invasion problem, and how a solver's script talks to the benchmark.

A script is started as `python SCRIPT CELLS` in its own environment. For each line
`METHOD STEPS FILE` that it reads, it saves the final N to FILE and prints its times as JSON.
"""

import json
import sys
from collections.abc import Callable

import numpy as np

SIDE, END = 64.0, 8.0
RHO, S, H, B, EPS, D = 6.0, 1.0, 2.0, 1.0, 2.0, 1.0

# solve(cells, method, steps) -> (final N, seconds compiling, seconds stepping)
Solve = Callable[[int, str, int], tuple[np.ndarray, float, float]]


def initial(cells: int) -> np.ndarray:
    x = (np.arange(cells) + 0.5) * SIDE / cells - SIDE / 2
    v = np.full((cells, cells), 1 + np.sqrt(RHO / H - S))
    return np.array([H * v, v, 0.5 * np.exp(-(x[:, None] ** 2 + x**2) / 4)])


def serve(solve: Solve, version: str) -> None:
    for line in sys.stdin:
        method, steps, path = line.rstrip("\n").split(" ", 2)
        pest, compiling, stepping = solve(int(sys.argv[1]), method, int(steps))
        np.save(path, pest)
        print(
            json.dumps({"version": version, "compile": compiling, "stepping": stepping}), flush=True
        )

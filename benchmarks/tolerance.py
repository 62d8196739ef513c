"""The final error over `time.tolerance`, for the shipped cases and the suite's problems.

The error is the greatest relative L2 distance of any species from a run at 1e-8, or without a grid
at 1e-13. Large grids are coarsened.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import rdforest
from rdforest.case.case import problem_of
from rdforest.case.library import shipped_cases

sys.path.insert(0, str(Path(__file__).parent / "solvers"))
from problems import PROBLEMS

from cases import case_of

TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
MOST_CELLS = 200


def final_state(case: rdforest.Case, tolerance: float) -> tuple[np.ndarray, str]:
    result = rdforest.run(case, {"time.tolerance": tolerance, "output.times": []})
    fields = result[case.species].isel(time=-1).fillna(0).to_array().values
    return fields.reshape(len(case.species), -1), result.method


def report(name: str, case: rdforest.Case) -> None:
    grid = problem_of(case).grid
    if not grid.layers.keys() - {"#mask"} and min(grid.shape) > 2 * MOST_CELLS:
        case = rdforest.load_case(case, {f"grid.{axis}.cells": MOST_CELLS for axis in "xy"})
    exact, method = final_state(case, 1e-8 if grid.axes else 1e-13)
    sizes = np.maximum(np.linalg.norm(exact, axis=1), 1e-200)
    ratios = [
        (np.linalg.norm(final_state(case, each)[0] - exact, axis=1) / sizes).max() / each
        for each in TOLERANCES
    ]
    cells = [name, len(grid.axes), method, *(f"{each:.2g}" for each in ratios)]
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rdforest.RdforestWarning)
    print("| case | axes | method |", " | ".join(f"{each:g}" for each in TOLERANCES), "|")
    print("|---" * (3 + len(TOLERANCES)) + "|")
    for name in ("landscape", "ecological", "masked", "pattern", "front"):
        report(PROBLEMS[name].title, case_of(name))
    for name in shipped_cases():
        report(f"`{name}`", rdforest.load_case(name))

"""Small runs through every kernel, against a closed form."""

import numpy as np

from rdforest.case.case import problem_of
from rdforest.case.load import load_case
from rdforest.engine.simulation import Simulation

# Enough for two threads in 2D, and no multiple of a vector's length.
_CELLS, _END, _ALLOWED = 97, 0.02, 1e-4
# Each diffusivity is 1. Its form chooses the solver.
_RUNS = [("chebyshev", "1"), ("splitting", "1"), ("splitting", "1 + 0*w")]


def main() -> None:
    """A cosine decays on a uniform grid at the rate of its eigenvalue. Raises if one does not."""
    for axes in ("x", "xy"):
        for method, diffusivity in _RUNS:
            wave = "*".join(f"cos(pi*{axis})" for axis in axes)
            case = {
                "equations": {"w": {"reaction": "2 - w", "diffusivity": diffusivity}},
                "grid": {axis: {"end": 1, "cells": _CELLS} for axis in axes},
                "initial": {"w": f"2 + {wave}"},
                "time": {"end": _END, "tolerance": _ALLOWED / 100},
                "output": {"times": []},
                "scheme": {"method": method},
            }
            records = Simulation(problem_of(load_case(case))).records(lambda t: None)
            first, last = (fields[0] - 2 for _, fields in records)
            rate = 1 + len(axes) * (2 * _CELLS * np.sin(np.pi / (2 * _CELLS))) ** 2
            if not np.abs(last - first * np.exp(-rate * _END)).max() < _ALLOWED:
                raise RuntimeError(f"{method} is wrong in {axes} with D = {diffusivity}")

"""The suite's problems as cases of rdforest."""

import tempfile
from pathlib import Path

import numpy as np
from problems import CAPACITIES, DIFFUSIVITIES, PROBLEMS, Problem, land_cover

import rdforest

PATTERN = {
    "equations": {
        "u": {"reaction": "F*(1 - u) - u*v^2", "diffusivity": 0.16},
        "v": {"reaction": "u*v^2 - (F + k)*v", "diffusivity": 0.08},
    },
    "parameters": {"F": 0.04, "k": 0.06},
    "grid": {axis: {"end": 128, "cells": 128} for axis in "xy"},
    "initial": {"u": "1 - 2*v", "v": "0.25*exp(-((x - 60)^2 + 2*(y - 70)^2)/100)"},
    "time": {"end": 2000},
}
FRONT = {
    "equations": {"w": {"reaction": "w*(1 - w)", "diffusivity": 1}},
    "grid": {"x": {"end": 1000, "cells": 10_000}},
    "initial": {"w": "exp(-x^2)"},
    "time": {"end": 400},
}
CASES = {
    "windy": ("windy-invasion", {}),
    "masked": ("pest-invasion", {"grid.mask": "sin(x)*sin(y) < 0.5"}),
    "pattern": (PATTERN, {}),
    "front": (FRONT, {}),
    "ode": ("pest-cycle", {}),
}


def landscape(problem: Problem) -> dict:
    """The land cover goes through a raster file, as a user's would."""
    (nx, ny), width = problem.shape, problem.spacing
    path = str(Path(tempfile.gettempdir(), "cover.asc"))
    header = f"ncols {nx}\nnrows {ny}\nxllcorner 0\nyllcorner 0\ncellsize {width!r}"
    np.savetxt(path, land_cover(problem.shape).T[::-1], "%d", header=header, comments="")
    law = (
        {"diffusivity": 1, "carrier": "D*N"} if np.ndim(problem.motility) else {"diffusivity": "D"}
    )
    maps = {
        name: {"file": path, "classes": {str(k): each for k, each in enumerate(values)}}
        for name, values in (("K", CAPACITIES), ("D", DIFFUSIVITIES))
    }
    return {
        "equations": {"N": {"reaction": "r*N*(1 - N/K)", **law}},
        "parameters": maps | {"r": "3*max(sin(2*pi*t), 0) - 0.3"},
        "grid": {"like": path},
        "initial": {"N": "0.1*(hypot(x - 18, y - 20) < 0.5)"},
        "time": {"end": problem.end},
    }


def case_of(name: str) -> rdforest.Case:
    problem = PROBLEMS[name]
    if problem.landscape:
        return rdforest.load_case(landscape(problem))
    cells = {f"grid.{axis}.cells": problem.shape[0] for axis in "xy"}
    return rdforest.load_case(*CASES.get(name, ("pest-invasion", cells)))

"""rdforest: each problem as a case, with no records but the first and the last."""

import tempfile
import warnings
from collections import deque
from pathlib import Path

import numpy as np
from problems import CAPACITIES, DIFFUSIVITIES, RHO, H, land_cover
from serving import NAME, PROBLEM, serve

import rdforest
from rdforest.runner import Run

warnings.simplefilter("ignore", rdforest.RdforestWarning)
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


def landscape() -> dict:
    """The land cover goes through a raster file, as a user's would."""
    (nx, ny), width = PROBLEM.shape, PROBLEM.spacing
    path = str(Path(tempfile.gettempdir(), "cover.asc"))
    header = f"ncols {nx}\nnrows {ny}\nxllcorner 0\nyllcorner 0\ncellsize {width!r}"
    np.savetxt(path, land_cover(PROBLEM.shape).T[::-1], "%d", header=header, comments="")
    law = (
        {"diffusivity": 1, "carrier": "D*N"} if np.ndim(PROBLEM.motility) else {"diffusivity": "D"}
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
        "time": {"end": PROBLEM.end},
    }


def ensemble(method: str, tolerance: float):
    """The whole call is timed. `summaries` also finds peaks, periods and outcomes."""
    changes, options = {"time.tolerance": tolerance}, {}
    if method != "summaries":
        changes["output.times"], options["keep"] = [], "final"
    rdforest.sweep("pest-outcomes", changes, vary={"rho": RHO[:2], "h": H[:2]}, **options)

    def run():
        found = rdforest.sweep("pest-outcomes", changes, vary={"rho": RHO, "h": H}, **options)
        return [found[f"final_{name}"].values.ravel() for name in "uvN"]

    return run


def prepare(method: str, effort: int):
    if NAME == "ensemble":
        return ensemble(method, 1 / effort)
    cells = {f"grid.{axis}.cells": PROBLEM.shape[0] for axis in "xy"}
    source, changes = CASES.get(NAME, ("pest-invasion", cells))
    source, changes = (landscape(), {}) if PROBLEM.landscape else (source, changes)
    stepping = {"time.step": PROBLEM.end / effort, "scheme.high_order": method == "high-order"}
    stepping = {"time.tolerance": 1 / effort} if method in ("adaptive", "default") else stepping
    case = rdforest.load_case(source, changes | stepping | {"output.times": []})
    simulation = Run(case, threads=None).simulation

    def run():
        try:
            ((_, fields),) = deque(simulation.records(lambda t: None), maxlen=1)
        except rdforest.SimulationError:
            return np.nan * PROBLEM.start()
        return [each.T.reshape(PROBLEM.shape) for each in fields]

    return run


serve(prepare, rdforest.__version__)

"""How time and memory grow with the grid, and how far a stage is from the machine's limit."""

import statistics
import tempfile
import time

import numba
import numpy as np
from whole_runs import invasion, measure

import rdforest
from rdforest.engine.methods.explicit import RungeKuttaStep
from rdforest.engine.state import aligned_zeros
from rdforest.runner import Run

SIZES = [512, 1024, 2048]
# A stage of one species on a map reads seven fields and writes one. Every third also updates two.
FIELDS = 9
ROUGH = {
    "equations": {"N": {"reaction": "N*(1 - N/K)", "diffusivity": "0.35 + 0.25*sin(99*x*y)"}},
    "parameters": {"K": "1.1 + 0.9*cos(99*x*y)"},
    "grid": {"x": {"end": 43, "cells": 453}, "y": {"end": 34, "cells": 357}},
    "initial": {"N": "0.1*(hypot(x - 18, y - 20) < 0.5)"},
    "time": {"end": 10},
}


def stepping(case: str | dict, changes: dict) -> tuple[float, int]:
    """Seconds, and steps."""
    simulation = Run(rdforest.load_case(case, changes | {"output.times": []}), None).simulation
    began = time.perf_counter()
    for _ in simulation.records(lambda t: None):
        pass
    return time.perf_counter() - began, simulation.stepper.taken


def growth() -> None:
    print("| cells | method | steps | seconds | ns a cell |\n|---|---|---|---|---|")
    for method in ("auto", "chebyshev"):
        for cells in SIZES:
            changes = {"grid.x.cells": cells, "grid.y.cells": cells, "scheme.method": method}
            runs = [stepping("pest-invasion", changes) for _ in range(3 if cells < 2048 else 1)]
            seconds, steps = sorted(runs)[len(runs) // 2]
            each = 1e9 * seconds / cells**2
            print(f"| {cells}² | {method} | {steps} | {seconds:.2f} | {each:.0f} |")


def memory() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure(folder, *invasion(512))
        small, short, long = (
            measure(folder, *invasion(cells, "output.times=[]", f"time.end={end}"))[1]
            for cells, end in ((1024, 1), (2048, 1), (2048, 8))
        )
    each = 1e9 * (short - small) / (2048**2 - 1024**2)
    print(f"Memory: {each:.0f} bytes a cell. At 2048², {short:.2f} GB to t = 1, {long:.2f} to 8.\n")


@numba.njit(parallel=True)
def stream(fields, count):
    """The reads and writes of stages, with no neighbours and the least arithmetic."""
    a, b, c, d, e, f, g, h, k = fields
    for stage in range(count):
        for i in numba.prange(len(a)):
            a[i] += b[i] + c[i] + d[i] + e[i] + f[i] + g[i]
        for i in numba.prange(len(a) if stage % 3 == 0 else 0):
            h[i] += 1.0
            k[i] += 1.0


def limit() -> None:
    stages, step, cells = [], RungeKuttaStep.__call__, 453 * 357
    RungeKuttaStep.__call__ = lambda *args: stages.append(len(args[2].c)) or step(*args)
    fields, pairs = tuple(aligned_zeros(cells) for _ in range(FIELDS)), []
    for _ in range(12):
        stages.clear()
        seconds, began = stepping(ROUGH, {})[0], time.perf_counter()
        stream(fields, sum(stages))
        pairs.append(1e9 * np.array([seconds, time.perf_counter() - began]) / sum(stages) / cells)
    ours, least = map(statistics.median, zip(*pairs[1:], strict=True))
    print(f"\nA stage on a map takes {ours:.2f} ns a cell, and its reads and writes {least:.2f}.")


if __name__ == "__main__":
    # First, since a child's peak memory counts what this process held when it began.
    memory()
    growth()
    limit()

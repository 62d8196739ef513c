"""How the cost of a plain step of pest-invasion changes with the grid and with the threads.

The yardstick is one in-place pass over the three fields, on as many threads.
"""

import statistics
import time

import numba
import numpy as np

import rdforest
from rdforest.engine.reaction import Reaction
from rdforest.engine.state import aligned_zeros
from rdforest.runner import Run

# (cells a side, threads)
SIZES = [(512, 2), (1000, 2), (1024, 2), (1024, 1), (1031, 2), (2048, 2), (4000, 2), (4096, 2)]
# Half of the run, in which the ring is born and spreads.
STEPS = 160
REACTING = [0.0]


def timed(advance):
    def wrapper(*arguments):
        began = time.perf_counter()
        redone = advance(*arguments)
        REACTING[0] += time.perf_counter() - began
        return redone

    return wrapper


@numba.njit(parallel=True)
def passes(u, v, n, count):
    for _ in range(count):
        for i in numba.prange(len(u)):
            u[i] += 1.0
            v[i] += 1.0
            n[i] += 1.0


def nanoseconds(cells: int, threads: int) -> tuple[float, float, float]:
    """For each cell: a step, its reaction, and a pass."""
    changes = {"grid.x.cells": cells, "grid.y.cells": cells, "time.end": STEPS * 0.025}
    case = rdforest.load_case("pest-invasion", changes | {"output.times": []})
    simulation, fields = Run(case, threads).simulation, [aligned_zeros(cells**2) for _ in range(3)]
    numba.set_num_threads(threads)
    passes(*fields, 1)
    REACTING[0], began = 0.0, time.perf_counter()
    for _ in simulation.records(lambda t: None):
        pass
    stepped = time.perf_counter()
    passes(*fields, STEPS)
    seconds = np.array([stepped - began, REACTING[0], time.perf_counter() - stepped])
    return tuple(1e9 * seconds / STEPS / cells**2)


def main() -> None:
    Reaction.advance = timed(Reaction.advance)
    rounds = [[nanoseconds(*each) for each in SIZES] for _ in range(3)]
    print("| cells | threads | step (ns per cell) | of that, Newton | pass | step in passes |")
    print("|---" * 6 + "|")
    for (cells, threads), found in zip(SIZES, zip(*rounds, strict=True), strict=True):
        step, reaction, one_pass = (statistics.median(each) for each in zip(*found, strict=True))
        figures = f"{step:.1f} | {reaction:.1f} | {one_pass:.2f} | {step / one_pass:.1f}"
        print(f"| {cells}² | {threads} | {figures} |")


if __name__ == "__main__":
    main()

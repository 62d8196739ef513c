"""How the cost of a plain step of pest-invasion changes with the grid and with the threads.

The yardstick is one in-place pass over the three fields. Threads are compared with a loop of pure
arithmetic, since the two cores of a virtual machine may share one real core.
"""

import statistics
import time

import numba
import numpy as np

import rdforest
from rdforest.engine.methods.splitting.reaction import Reaction
from rdforest.engine.state import aligned_zeros
from rdforest.runner import Run

SIZES = [512, 1000, 1024, 1031, 2048, 4000, 4096]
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


@numba.njit(parallel=True)
def arithmetic(rows):
    for j in numba.prange(len(rows)):
        row = rows[j]
        for _ in range(200_000):
            for i in range(len(row)):
                row[i] = (row[i] * 0.5 + 1.0) * row[i] / (row[i] + 2.0)


def seconds_of_arithmetic(threads: int) -> float:
    numba.set_num_threads(threads)
    began = time.perf_counter()
    arithmetic(np.ones((2, 1024)))
    return time.perf_counter() - began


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
    rounds = [[nanoseconds(cells, 2) for cells in SIZES] for _ in range(3)]
    print("| cells | step (ns per cell) | of that, Newton | pass | step in passes |")
    print("|---" * 5 + "|")
    for cells, found in zip(SIZES, zip(*rounds, strict=True), strict=True):
        step, reaction, one_pass = (statistics.median(each) for each in zip(*found, strict=True))
        print(
            f"| {cells}² | {step:.1f} | {reaction:.1f} | {one_pass:.2f} | {step / one_pass:.0f} |"
        )
    seconds_of_arithmetic(1)
    pairs = [
        [(nanoseconds(1024, threads)[0], seconds_of_arithmetic(threads)) for threads in (1, 2)]
        for _ in range(11)
    ]
    gains = np.divide(*np.swapaxes(pairs, 0, 1)).T
    print("\n| two threads against one | median | least | greatest |\n|---|---|---|---|")
    for label, each in zip(("a step at 1024²", "pure arithmetic"), gains, strict=True):
        print(f"| {label} | {np.median(each):.2f} | {each.min():.2f} | {each.max():.2f} |")


if __name__ == "__main__":
    main()

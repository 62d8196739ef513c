"""rdforest: the shipped case, at the given number of cells and steps."""

import numpy as np
from invasion import END, serve

import rdforest
from rdforest.output.memory import MemoryWriter
from rdforest.runner import Run


def solve(cells: int, method: str, steps: int) -> tuple[np.ndarray, float, float]:
    changes = {
        "grid.x.cells": cells,
        "grid.y.cells": cells,
        "time.step": END / steps,
        "output.times": [],
    }
    case = rdforest.load_case("pest-invasion", changes)
    run, records = Run(case, threads=None), MemoryWriter(case)
    run.into(records)
    return records.dataset()["N"].values[-1], run.seconds.compile, run.seconds.stepping


serve(solve, rdforest.__version__)

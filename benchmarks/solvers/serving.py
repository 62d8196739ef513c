"""How a solver's script talks to the suite.

It is started as `python SCRIPT PROBLEM` in its own environment. For each line `METHOD EFFORT FILE`
that it reads, it saves the final state to FILE and prints its times as JSON. The effort is the
number of steps or, for an adaptive method, one over the tolerance.
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
from problems import PROBLEMS

NAME = sys.argv[1]
PROBLEM = PROBLEMS[NAME]

# prepare(method, effort) compiles and sets up a run, which returns the final state.
Prepare = Callable[[str, int], Callable[[], np.ndarray]]


def serve(prepare: Prepare, version: str, members_per_run: int = 1) -> None:
    for line in sys.stdin:
        method, effort, path = line.rstrip("\n").split(" ", 2)
        began = time.perf_counter()
        run = prepare(method, int(effort))
        ready = time.perf_counter()
        state = run()
        stepping = (time.perf_counter() - ready) * members_per_run
        np.save(path, state)
        times = {"version": version, "compile": ready - began, "stepping": stepping}
        print(json.dumps(times), flush=True)

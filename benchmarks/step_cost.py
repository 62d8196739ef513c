"""What more physics costs at default settings, and what it costs to set up a member of a study."""

import statistics
import sys
import time
from pathlib import Path

import numpy as np
from scaling import stepping

import rdforest
from rdforest.studies.ensemble.reruns import Reruns

sys.path.insert(0, str(Path(__file__).parent / "solvers"))
from problems import PROBLEMS, landscape

import cases

REACTION = "equations.N.reaction"
VARIANTS = {
    "as in the suite": {},
    "a fiftyfold contrast in D": {"parameters.D.classes": {"0": 1, "1": 0.1, "2": 0.02, "3": 0.3}},
    "`min` in the reaction": {REACTION: "r*min(N, K - N)"},
    "`where`, for an Allee threshold": {REACTION: "where(N > 0.001, r*N*(1 - N/K), -0.1*N)"},
    "degree-days that differ from place to place": {
        REACTION: "0.25*max(14*sin(2*pi*t) + 3*sin(x)*cos(y), 0)*N*exp(-N/K) - N"
    },
    "a wind": {"equations.N.velocity": [0.5, 0.25]},
}


def variants() -> None:
    case = cases.landscape(PROBLEMS["landscape"])
    rounds = [[stepping(case, each)[0] for each in VARIANTS.values()] for _ in range(5)]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    print("| landscape | seconds | ratio |\n|---|---|---|")
    for label, median in zip(VARIANTS, medians, strict=True):
        print(f"| {label} | {median:.2f} | {median / medians[0]:.1f} |")


def members() -> None:
    print("\n| cells | setting up (ms) | stepping (ms) |\n|---|---|---|")
    varied = {"a": 3, "d": 1, "r": "a*max(sin(2*pi*t), 0) - 0.3", "equations.N.diffusivity": "d*D"}
    for cells in (50, 100, 200):
        case = rdforest.load_case(cases.landscape(landscape((cells, cells), False)), varied)
        reruns, times = Reruns(rdforest.load_case(case, {"output.every": 1}), ["a", "d"], None), []
        for row in np.linspace([2, 0.5], [3, 1], 15):
            began = time.perf_counter()
            run, ready = reruns.member(row)[1], time.perf_counter()
            for _ in run.simulation.records(lambda t: None):
                pass
            times.append([ready - began, time.perf_counter() - ready])
        print(f"| {cells}² |", " | ".join(f"{each:.1f}" for each in 1e3 * np.median(times, 0)), "|")


if __name__ == "__main__":
    variants()
    members()

"""rdforest: each problem as a case, with no records but the first and the last."""

import warnings
from collections import deque

import numpy as np
from problems import RHO, H
from serving import NAME, PROBLEM, serve

import rdforest
from cases import case_of
from rdforest.runner import Run

warnings.simplefilter("ignore", rdforest.RdforestWarning)


def ensemble(method: str, tolerance: float):
    """The whole call is timed. `summaries` also finds peaks, periods and outcomes."""
    changes, options = {} if "default" in method else {"time.tolerance": tolerance}, {}
    if "summaries" not in method:
        changes["output.times"], options["keep"] = [], "final"
    rdforest.sweep("pest-outcomes", changes, vary={"rho": RHO[:2], "h": H[:2]}, **options)

    def run():
        found = rdforest.sweep("pest-outcomes", changes, vary={"rho": RHO, "h": H}, **options)
        return [found[f"final_{name}"].values.ravel() for name in "uvN"]

    return run


def prepare(method: str, effort: int):
    if NAME == "ensemble":
        return ensemble(method, 1 / effort)
    stepping = {
        "default": {},
        "tolerance": {"time.tolerance": 1 / effort},
        "strang": {"time.step": PROBLEM.end / effort},
        "high-order": {"time.step": PROBLEM.end / effort, "scheme.high_order": True},
    }
    case = rdforest.load_case(case_of(NAME), stepping[method] | {"output.times": []})
    simulation = Run(case, threads=None).simulation

    def run():
        try:
            ((_, fields),) = deque(simulation.records(lambda t: None), maxlen=1)
        except rdforest.SimulationError:
            return np.nan * PROBLEM.start()
        return [each.T.reshape(PROBLEM.shape) for each in fields]

    return run


serve(prepare, rdforest.__version__)

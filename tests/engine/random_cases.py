"""Small random cases that mix every term, boundary and kind of grid."""

import numpy as np

import rdforest
from rdforest.case.case import problem_of
from rdforest.engine.space.operator import Operator

SIDES = {"x": ("left", "right"), "y": ("bottom", "top")}
REACTIONS = [
    "0",
    "2*{w}*(1 - {w}/K)",
    "(3*max(sin(2*pi*t), 0) - 0.3)*{w}*(1 - {w}/K)",
    "0.5*{o} - {w}*{o}/(1 + {w}) - 0.2*{w}",
    "r*{w} - {w}^1.5",
    "0.3*(1 + cos(5*t + 3*x)) - {w}",
    "where({w} > 0.6, 2, 0.5)*{w}*(1 - {w}/K)",
    "20*exp(-((t - 0.4 - 0.1*x)/0.01)^2) - 0.1*{w}",
]
DIFFUSIVITIES = [
    "0",
    "0.05",
    "0.001",
    "0.02*K",
    "0.03*(1.5 + sin(4*t + x))",
    "0.03*{w}",
    "0.01*K*(0.2 + {w}*{o})",
    "0.02*r",
    "where({w} > 0.55, 0.04, 0.002)",
]
VELOCITIES = ["0.2", "-0.6", "0.4*cos(3*t)", "x - 0.4", "0.1*(K - 1.2)", "0.2*{o}", "0.5 - 0.3*{w}"]
GOALS = ["x", "K", "{o}", "sin(3*x - t)"]
CARRIERS = ["K*{w}", "{w}^2", "{w}*(1 + {o})/2", "{w}/(1 + {w})"]
CONDITIONS = [
    "closed",
    "open",
    {"value": 0},
    {"value": "0.5 + 0.3*sin(3*t + x)"},
    {"influx": "0.05*K"},
    {"leak": 0.7},
    {"leak": "0.2 + t", "outside": 0.6},
]


def random_case(seed, cells=None, **time):
    """One or two species. `cells` are those along each axis, and `time` is that table."""
    random = np.random.default_rng(seed)

    def pick(choices, **names):
        choice = choices[random.integers(len(choices))]
        return choice.format(**names) if isinstance(choice, str) else choice

    def sometimes(chance):
        return random.random() < chance

    drawn = [pick([1, 2, 3, 5, 8, 13]) for _ in range(pick([1, 2]))]
    axes = "xy"[: len(cells or drawn)]
    grid = {
        axis: {"end": pick([0.7, 1.0, 1.3]), "cells": count}
        for axis, count in zip(axes, cells or drawn, strict=True)
    }
    grid["periodic"] = [axis for axis in axes if sometimes(0.25)]
    skew = "x + 1.7*y" if "y" in axes else "x"
    if sometimes(0.5):
        first = " and ".join(f"{a} < {grid[a]['end'] / grid[a]['cells']}" for a in axes)
        grid["mask"] = f"sin({random.uniform(5, 400)}*({skew})) < 0.6 or ({first})"
    sides = [side for axis in axes if axis not in grid["periodic"] for side in SIDES[axis]]
    sides += ["edge"] * ("mask" in grid)
    names = ["u", "v"][: pick([1, 2])]
    equations, boundary = {}, {}
    for name in names:
        words = {"w": name, "o": names[names.index(name) - 1] if len(names) > 1 else "r"}
        table = equations[name] = {"reaction": pick(REACTIONS, **words)}
        if name == "v" and sometimes(0.3):
            continue
        table["diffusivity"] = [pick(DIFFUSIVITIES, **words) for _ in axes]
        if sometimes(0.5):
            table["velocity"] = [pick(VELOCITIES, **words) for _ in axes]
        if sometimes(0.3):
            table["attraction"] = {"to": pick(GOALS, **words), "strength": pick([0.02, -0.01])}
        if sometimes(0.25):
            table["carrier"] = pick(CARRIERS, **words)
        boundary[name] = {side: pick(CONDITIONS) for side in sides if sometimes(0.6)}
    case = {
        "equations": equations,
        "parameters": {
            "K": f"where(sin({random.uniform(5, 400)}*({skew})) > 0, 2, 0.5)",
            "r": {"steps": [[0, 1], [0.3, 0.4]]},
        },
        "grid": grid,
        "initial": {
            name: pick(["uniform(0.2, 1)", "1 + 0.5*cos(4*x)", "x < 0.41"]) for name in names
        },
        "boundary": boundary,
        "time": {"end": 0.6} | time,
        "output": {"times": []},
    }
    if sometimes(0.3):
        case["events"] = {"cull": {"at": 0.25, "region": "x > 0.31", "set": {"u": "0.1*u"}}}
    return case


def operator_of(case):
    return Operator(problem_of(rdforest.load_case(case)))


def random_state(operator, seed):
    grid = operator.problem.grid
    shape = (len(operator.mesh.species), *grid.shape)
    habitat = True if grid.mask is None else grid.mask
    return np.random.default_rng(seed).uniform(0.2, 1, shape) * habitat

"""Short ways to write a case, call the command, and measure an order."""

from pathlib import Path

import numpy as np
import tomli_w
from scipy.integrate import solve_ivp
from scipy.special import ndtr
from typer.testing import CliRunner

from rdforest.cli import app

ROOT = Path(__file__).parent.parent
FLY = {"fly": {"shape": "gaussian", "scale": 1}}


def gaussian_matrix(cells, width, scale=1.0, drift=0.0):
    apart = (np.arange(cells)[:, None] - np.arange(cells)) * width - drift
    return ndtr((apart + width / 2) / scale) - ndtr((apart - width / 2) / scale)


def grid(*cells, end=1.0, **more):
    return {n: {"end": end, "cells": c} for n, c in zip("xy", cells, strict=False)} | more


def one_species(initial, time, *, name="w", **entries):
    """A case of one species. Entries that are not tables of a case go in its equation."""
    tables = {
        "parameters",
        "grid",
        "scheme",
        "output",
        "random",
        "events",
        "kernels",
    } & entries.keys()
    case = {table: entries.pop(table) for table in tables}
    if "boundary" in entries:
        case["boundary"] = {name: entries.pop("boundary")}
    return {"equations": {name: entries}, "initial": {name: initial}, "time": time, **case}


def system(reactions, initial, time, **tables):
    equations = {name: {"reaction": text} for name, text in reactions.items()}
    return {"equations": equations, "initial": initial, "time": time, **tables}


def save(case, name="case.toml"):
    Path(name).write_text(tomli_w.dumps(case), encoding="utf-8")
    return name


def command(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def orders(errors):
    """Observed orders, from errors at resolutions that double."""
    errors = np.asarray(errors, dtype=float)
    return np.log2(errors[:-1] / errors[1:])


def final(result, name="w"):
    return result[name].values[-1]


def by_scipy(rates, start, times, method="DOP853", **options):
    options = {"rtol": 1e-12, "atol": 1e-14} | options
    times = np.asarray(times)
    solution = solve_ivp(rates, (times[0], times[-1]), start, method, t_eval=times, **options)
    assert solution.success
    return solution.y


def forest_pest_rates(u, v, n, *, rho=6, s=1, h=2, alpha=1, b=1, c=1, eps=2):
    """Samarskaya's system 1, typed from the paper."""
    return np.array(
        [
            rho * v - (v - 1) ** 2 * u - s * u - alpha * u * n,
            u - h * v - (1 - alpha) * v * n,
            -eps * n + alpha * b * u * n + (1 - alpha) * c * v * n,
        ]
    )


def peaks(times, values):
    """Times and heights of the maxima, from a spline through the records."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(times, values)
    turns = spline.derivative().roots(extrapolate=False)
    tops = turns[spline(turns, 2) < 0]
    return tops, spline(tops)


def signed(reactions, **parameters):
    """A system whose species may be negative."""
    case = system(reactions, dict.fromkeys(reactions, 0.9), {"end": 1}, parameters=parameters)
    for table in case["equations"].values():
        table["nonnegative"] = False
    return case

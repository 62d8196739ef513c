"""Whole runs of random cases, by every method: against SciPy, and against themselves in disguise.

To search more seeds: `PYTHONPATH=tests python tests/engine/test_random_runs.py FIRST LAST`.
"""

import re
import sys
import warnings
from itertools import pairwise

import numpy as np
import pytest
from random_cases import SIDES, operator_of, random_case
from scipy.integrate import solve_ivp
from support import grid, one_species

import rdforest
from rdforest.case.schema import METHODS

# The event and the jump of the random cases
TIMES = [0, 0.25, 0.3, 0.6]
# Twenty times the default tolerance
CLOSE = 2e-3


def reference(case, w):
    operator = operator_of(case)
    for start, end in pairwise(TIMES):

        def rate(t, flat, before=np.nextafter(end, 0), shape=w.shape):  # noqa: B008
            return operator.rate(min(t, before), np.maximum(flat, 0).reshape(shape)).ravel()

        w = (
            solve_ivp(rate, (start, end), w.ravel(), rtol=1e-6, atol=1e-9, max_step=0.01)
            .y[:, -1]
            .reshape(w.shape)
        )
        if end == 0.25 and "events" in case:
            w[0] *= np.where(operator.mesh.layers["x"] > 0.31, 0.1, 1)
    return w


def errors(seed):
    """For each method, relative to the size of all species together."""
    case, found, exact = random_case(seed), {}, None
    shape = (len(case["equations"]), *operator_of(case).problem.grid.shape)
    for method in METHODS[1:]:
        result = rdforest.run(case, {"scheme.method": method}).fillna(0).to_array()
        start, end = (result.isel(time=k).values.reshape(shape) for k in (0, -1))
        exact = reference(case, start) if exact is None else exact
        found[method] = np.linalg.norm(end - exact) / max(np.linalg.norm(exact), 1e-6)
    return found


def disguised(case, length, time, density):
    """The case with x and y swapped, then mirrored along its first axis, and in other units."""
    axes = [axis for axis in "xy" if axis in case["grid"]]
    old = dict(zip(axes, axes[::-1], strict=True))
    words = {old[axis]: f"({axis}/{length})" for axis in axes}
    words[old["x"]] = f"({case['grid'][old['x']]['end']} - x/{length})"
    words |= {"t": f"(t/{time})"} | {name: f"({name}/{density})" for name in case["equations"]}

    def new(text, factor=1):
        return f"{factor}*({re.sub('[a-z]+', lambda word: words.get(word[0], word[0]), str(text))})"

    def equation(table):
        found = {"reaction": new(table["reaction"], density / time)}
        for key, unit, sign in (("diffusivity", length**2, 1), ("velocity", length, -1)):
            if key in table:
                pairs = zip(table[key][::-1], (sign, 1), strict=False)
                found[key] = [new(text, way * unit / time) for text, way in pairs]
        if pull := table.get("attraction"):
            found["attraction"] = {
                "to": new(pull["to"]),
                "strength": pull["strength"] * length**2 / time,
            }
        return found | ({"carrier": new(table["carrier"], density)} if "carrier" in table else {})

    def condition(entry):
        units = {"leak": length / time, "influx": density * length / time}
        if isinstance(entry, str):
            return entry
        return {key: new(text, units.get(key, density)) for key, text in entry.items()}

    sides = dict(
        zip(
            [*SIDES[old["x"]], *SIDES["x"] * (len(axes) - 1)],
            ["right", "left", "bottom", "top"],
            strict=False,
        )
    )
    grid = {a: case["grid"][old[a]] | {"end": length * case["grid"][old[a]]["end"]} for a in axes}
    grid["periodic"] = [old[axis] for axis in case["grid"]["periodic"]]
    steps = [[time * t, value] for t, value in case["parameters"]["r"]["steps"]]
    return case | {
        "equations": {name: equation(table) for name, table in case["equations"].items()},
        "parameters": {"K": new(case["parameters"]["K"]), "r": {"steps": steps}},
        "grid": grid | ({"mask": new(case["grid"]["mask"])} if "mask" in case["grid"] else {}),
        "initial": {name: new(text, density) for name, text in case["initial"].items()},
        "boundary": {
            name: {sides.get(side, side): condition(entry) for side, entry in table.items()}
            for name, table in case["boundary"].items()
        },
        "events": {
            name: each | {"at": time * each["at"], "region": new(each["region"])}
            for name, each in case.get("events", {}).items()
        },
        "time": {"end": time * case["time"]["end"]},
    }


def changes_in_disguise(seed):
    case, found = random_case(seed), {}
    case["initial"] = {
        n: text.replace("uniform(0.2, 1)", "K/2") for n, text in case["initial"].items()
    }
    length, time, density = 10.0 ** np.random.default_rng(seed).integers(-5, 6, 3)
    for method in METHODS[1:]:
        plain, other = (
            rdforest.run(each, {"scheme.method": method}).fillna(0).to_array().values[:, -1]
            for each in (case, disguised(case, length, time, density))
        )
        other = other[..., ::-1].swapaxes(1, -1) / density
        found[method] = np.linalg.norm(other - plain) / max(np.linalg.norm(plain), 1e-6)
    return found


@pytest.mark.filterwarnings("ignore:.*too sharply for the grid", "ignore:.*has no effect")
@pytest.mark.parametrize("check", [errors, changes_in_disguise])
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (*range(1, 12), 109, 126))]
)
def test_every_method_solves_the_same_equations(check, seed):
    assert max(check(seed).values()) < CLOSE


def test_a_carrier_in_place_of_the_equal_diffusivity():
    """∇·(w∇w) is ∇²(w²/2), also between cells."""
    forms = ({"diffusivity": "0.1*w"}, {"diffusivity": 0.1, "carrier": "w^2/2"})
    space = grid(12, 9, mask="sin(40*x*y) < 0.7")
    for method in METHODS[1:]:
        first, second = (
            rdforest.run(
                one_species("x < 0.4", {"end": 1}, grid=space, **each), {"scheme.method": method}
            )
            for each in forms
        )
        assert abs(first.w - second.w).max() < CLOSE


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        for check in (errors, changes_in_disguise):
            try:
                told = " ".join(f"{name} {error:.1e}" for name, error in check(seed).items())
            except rdforest.RdforestError as error:
                told = error.cause
            print(seed, check.__name__, told, flush=True)

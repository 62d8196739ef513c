"""The public interface as data, to compare one version with another.

To pin a release, install it and run `python tests/released/interface.py FOLDER`, with the short
hash of its commit as the folder's name. That also writes the small files of `RUNS` and `STUDIES`.
"""

import inspect
import json
import os
import sys
from pathlib import Path

import netCDF4
import tomli_w
import typer
from typer.testing import CliRunner

import rdforest
from rdforest.case.schema import CaseFile, ModelFile
from rdforest.cli import app

_PLANE = {
    "equations": {"w": {"reaction": "r*w*(1 - w/K)", "diffusivity": "0.02*(1 + 2*(x > y))"}},
    "parameters": {"r": {"range": [1, 3], "every": 0.7}, "K": "1 + (sin(9*x) > 0)"},
    "grid": {"x": {"end": 1, "cells": 8}, "y": {"end": 1, "cells": 6}, "mask": "x + y > 0.3"},
    "initial": {"w": "uniform(0.1, 0.2)"},
    "boundary": {"w": {"right": {"leak": 1}}},
    "events": {"thin": {"every": 1.5, "set": {"w": "0.9*w"}}},
    "time": {"end": 4},
    "output": {"every": 1},
}
_CULL = {"cull": {"when": "w > 0.8", "set": {"w": "0.3*w"}}}
_ODE = {
    "equations": {"w": {"reaction": "r*w*(1 - w)"}},
    "parameters": {"r": 1},
    "initial": {"w": 0.1},
    "time": {"end": 4},
    "output": {"every": 1},
}
# Each is written whole as NAME.nc, and up to t = 2 as NAME-begun.nc.
RUNS = {
    "fixed": _PLANE | {"time": {"end": 4, "step": 0.05}, "events": _CULL},
    "adaptive": _PLANE,
    "watched": _PLANE | {"events": _CULL},
    "ode": _ODE | {"events": _CULL},
}
STUDIES = {
    "sweep": "sweep adaptive.toml --vary boundary.w.right.leak=1:2:3 --keep final",
    "equilibria": "equilibria pest-cycle",
    "wave": "wave fisher-front",
}
_FIT = {"fit": {"free": {"r": [0.1, 5]}, "starts": 1}}
_COUNTS = "time,w\n1,0.24\n2,0.44\n3,0.70\n4,0.85\n"
_CALLS = [
    "run watched.toml -o plane.nc --plot",
    "run fisher-front --set time.end=20 -o line.nc",
    "run missing.toml",
    "plot line.nc",
    "export line.nc",
    "check adaptive.toml",
    "converge ode.toml",
    "equilibria pest-cycle",
    "dispersion pest-instability",
    "critical-size fisher-front",
    "cycle pest-cycle",
    "bifurcate pest-cycle --vary h=2.6:2.8",
    "wave fisher-front",
    "wave fisher-front --vary r=1:2:2",
    "front line.nc",
    "sweep fit.toml --vary r=1:2:2",
    "sensitivity fit.toml --of final_w",
    "fit fit.toml counts.csv --no-profiles",
    "list",
    "list forest",
    "new mine",
]


def call(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def save_cases(**more):
    for name, case in (RUNS | more).items():
        Path(f"{name}.toml").write_text(tomli_w.dumps(case), "utf-8")


def signatures():
    """For each public function and method, the name, kind and default of each argument."""
    found = {name: getattr(rdforest, name) for name in rdforest.__all__}
    found["Case.to_toml"] = rdforest.Case.to_toml
    found["RdforestError.__init__"] = rdforest.RdforestError.__init__

    def argument(each):
        default = "a function" if inspect.isfunction(each.default) else repr(each.default)
        default = "required" if each.default is each.empty else default
        return f"{each.name}, {each.kind.name}, {default}"

    return {
        name: [argument(each) for each in inspect.signature(value).parameters.values()]
        for name, value in found.items()
        if inspect.isfunction(value)
    }


def names():
    """The public names, with the classes' bases and attributes."""
    found = set(rdforest.__all__)
    for name in rdforest.__all__:
        if inspect.isclass(kind := getattr(rdforest, name)):
            found |= {f"{name} is a {base.__name__}" for base in kind.__mro__[1:]}
    for each in (rdforest.load_case("pest-cycle"), rdforest.InputError("", "")):
        own = set(dir(each)) - set(dir(Exception))
        found |= {f"{type(each).__name__}.{name}" for name in own if name[0] != "_"}
    return found


def flags():
    return {
        f"{name} {spelling}" + " VALUE" * (spelling[0] == "-" and not each.is_flag)
        for name, command in typer.main.get_command(app).commands.items()
        for each in command.params
        for spelling in (*each.opts, *each.secondary_opts)
    }


def case_keys():
    def keys(annotation, prefix):
        for name, field in getattr(annotation, "model_fields", {}).items():
            yield prefix + name
            yield from keys(field.annotation, f"{prefix}{name}.")
        for inner in getattr(annotation, "__args__", ()):
            yield from keys(inner, prefix)

    return {*keys(CaseFile, ""), *keys(ModelFile, "in a model file: ")}


def json_fields():
    """Writes into the working folder."""

    def fields(value, path):
        if isinstance(value, dict):
            for key, each in value.items():
                yield from fields(each, f"{path}.{key}")
        elif isinstance(value, list):
            yield f"{path}: list"
            for each in value:
                yield from fields(each, f"{path}[]")
        else:
            yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"

    save_cases(fit=_ODE | _FIT)
    Path("counts.csv").write_text(_COUNTS)
    return {
        field
        for line in _CALLS
        for field in fields(json.loads(call(f"{line} --json").stdout), f"{line.split()[0]} ")
    }


LISTS = {each.__name__: each for each in (names, flags, case_keys, json_fields)}


def record(folder):
    from tempfile import TemporaryDirectory

    with TemporaryDirectory() as scratch:
        os.chdir(scratch)
        interface = {name: sorted(find()) for name, find in LISTS.items()}
        os.chdir(folder)
    interface["signatures"] = signatures()
    Path("interface.json").write_text(json.dumps(interface, indent=1) + "\n")
    save_cases()
    lines = [f"{line} -o {name}.nc" for name, line in STUDIES.items()]
    lines += [f"run {name}.toml -o {name}.nc" for name in RUNS]
    lines += [f"run {name}.toml -o {name}-begun.nc --set time.end=2" for name in RUNS]
    for line in [*lines, f"{STUDIES['sweep']} -o sweep-begun.nc"]:
        assert call(line).exit_code == 0
    # As a sweep that was killed before its first members were written.
    from rdforest.studies.sweeps.file import PENDING, STATE

    with netCDF4.Dataset("sweep-begun.nc", "a") as file:
        file[STATE][:], file["final_w"][:], file.status = PENDING, float("nan"), "incomplete"


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())

"""Which members a sweep has."""

import math
import tomllib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rdforest.arrays import Array, Integers
from rdforest.case.case import Case, problem_of, source_of
from rdforest.errors import InputError, suggest
from rdforest.model.draws import has_draws
from rdforest.studies.ensemble.job import SEED
from rdforest.studies.inputs import Varied, check_names, choice_label, short_name

MOST_MEMBERS = 100_000_000
REPLICATE, SAMPLE = "replicate", "sample"
SAMPLERS = ("lhs", "sobol")


@dataclass
class Design:
    """`columns` gives each varied key its dimension and its values. Members count the last
    dimension fastest. The values of a key in `choices` are places in its list there."""

    sizes: dict[str, int] = field(default_factory=dict)
    columns: dict[str, tuple[str, Array]] = field(default_factory=dict)
    choices: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    logs: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def members(self) -> int:
        return math.prod(self.sizes.values())

    def add(self, name: str, dimension: str, values: Sequence[float] | Array) -> None:
        self.sizes[dimension] = len(values)
        self.columns[name] = (dimension, np.array(values, dtype=np.float64))

    def text(self, row: Array) -> str:
        return ", ".join(
            f"{name} = {choice_label(self.choices[name][int(value)])}"
            if name in self.choices
            else f"{name} = {value:.6g}"
            for name, value in zip(self.columns, row, strict=True)
        )

    def rows(self, members: Integers) -> Array:
        places = dict(
            zip(self.sizes, np.unravel_index(members, tuple(self.sizes.values())), strict=True)
        )
        return np.stack([values[places[along]] for along, values in self.columns.values()], axis=1)


def make_design(
    case: Case, varied: Sequence[Varied], samples: int | None, method: str, replicates: int | None
) -> Design:
    """Keys with values make a grid. Bare ranges are sampled together, and replicates come last."""
    design = Design(choices={each.name: each.choices for each in varied if each.choices})
    design.notes = check_names(case, [each.name for each in varied], design.choices)
    ranges = [each for each in varied if not each.values]
    for name, count in (("samples", samples), ("replicates", replicates)):
        if count is not None and (count != int(count) or not 2 <= count <= MOST_MEMBERS // 10):
            raise InputError(f"cannot be {count}", "Give a whole number, from 2 to 10⁷.", name)
    if method not in SAMPLERS:
        raise InputError(f"cannot be {method!r}", suggest(method, SAMPLERS, "methods"), "method")
    if not varied and not replicates:
        raise InputError("nothing is varied", "Give --vary h=1:4:100, or --replicates 100.")
    if ranges and not samples:
        remedy = f"Add a count, as in {ranges[0].name}=FIRST:LAST:50, or give --samples."
        raise InputError(f"the range of '{ranges[0].name}' has no number of values", remedy)
    if samples and not ranges:
        remedy = (
            "Give a range with no count, as in --vary h=1:4. For random runs, use --replicates."
        )
        raise InputError("there is no range to sample", remedy, "samples")
    for each in (each for each in varied if each.values):
        design.add(each.name, each.name, each.values)
    if samples:
        shares = unit_samples(len(ranges), int(samples), method, problem_of(case).seed)
        for each, column in zip(ranges, shares.T, strict=True):
            design.add(each.name, SAMPLE, each.at(column))
        if method == "sobol" and int(samples).bit_count() > 1:
            design.notes.append("Sobol samples are most even when their number is a power of 2.")
    if replicates:
        _check_random(case, design)
        design.add(SEED, REPLICATE, problem_of(case).seed + np.arange(replicates, dtype=np.float64))
    if design.members > MOST_MEMBERS:
        raise InputError(
            f"the sweep has {design.members:,} members, and the most is {MOST_MEMBERS:,}",
            "Use fewer values, or sample the ranges with --samples.",
        )
    set_too = design.columns.keys() & set(map(short_name, source_of(case).changes)) - {SEED}
    design.notes += [f"{name} is varied, so the value set for it is not used." for name in set_too]
    design.logs = {each.name for each in varied if each.log}
    return design


def unit_samples(dimensions: int, count: int, method: str, seed: int) -> Array:
    from scipy.stats import qmc

    sampler = qmc.Sobol if method == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(sampler(dimensions, seed=seed).random(count))


def _check_random(case: Case, design: Design) -> None:
    if SEED in design.columns:
        raise InputError(f"{SEED} is varied as well", "Keep one of the two.", "replicates")
    entries = tomllib.loads(case.to_toml()).get("parameters", {})
    drawn = any(
        isinstance(entry, dict) and "range" in entry and name not in design.columns
        for name, entry in entries.items()
    )
    problem = problem_of(case)
    trees = [f.tree for n, f in problem.initial.items() if f"initial.{n}" not in design.columns]
    if not drawn and not has_draws(*problem.model.with_inner(*trees), *problem.event_trees()):
        raise InputError(
            "nothing in the case is random, so all would be the same",
            "Use a draw in [initial] or in an event, or a parameter with a range and every. "
            "For parameters that are uncertain but constant, use --samples.",
            "replicates",
        )

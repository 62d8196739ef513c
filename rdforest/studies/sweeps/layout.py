"""The dimensions, variables and attributes of a sweep's file."""

import hashlib
import json
import math
from dataclasses import dataclass, field

import numpy as np

from rdforest.case.case import Case, problem_of
from rdforest.errors import InputError
from rdforest.output.metadata import Attributes, Variable, fixed_variables, global_attributes
from rdforest.studies.ensemble.job import SEED
from rdforest.studies.inputs import choice_label
from rdforest.studies.sweeps.design import REPLICATE, SAMPLE, Design
from rdforest.studies.sweeps.replicates import QUANTILES, statistics_of
from rdforest.studies.sweeps.summaries import Summaries

PENDING, DONE, FAILED = range(3)
STATE, MEMBER, REASON = "state", "failed_member", "failure_reason"
REASON_BYTES = 240
_OURS = (STATE, MEMBER, REASON, REPLICATE, SAMPLE, "failure", "letter", "quantile", "time", "crs")


@dataclass
class Layout:
    """`fixed` has the values that are known from the start."""

    attributes: Attributes
    sizes: dict[str, int | None] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    fixed: dict[str, np.ndarray] = field(default_factory=dict)

    def add(self, name: str, variable: Variable, values: np.ndarray | None = None) -> None:
        if name in self.variables:
            raise InputError(f"two results would be called '{name}'", "Rename yours.")
        labels = {key: v for key, v in variable.attributes.items() if not isinstance(v, str) or v}
        self.variables[name] = variable._replace(attributes=labels)
        if values is not None:
            self.fixed[name] = values
            self.sizes |= zip(variable.dimensions, values.shape, strict=True)

    @property
    def bytes(self) -> list[int]:
        return [
            int(each.dtype[1]) * math.prod(self.sizes[d] or 0 for d in each.dimensions)
            for each in self.variables.values()
        ]


def sweep_layout(case: Case, design: Design, summaries: Summaries) -> Layout:
    problem, outputs = problem_of(case), summaries.outputs
    layout = Layout(global_attributes(case) | {"analysis": "sweep"})
    along = {name for each in outputs.values() for name in each.sizes}
    taken = {*_OURS, *outputs, *along}
    shown = {name: f"parameters.{name}" if name in taken else name for name in design.columns}
    shown |= {SEED: REPLICATE} if REPLICATE in design.sizes and SEED in shown else {}
    axes = {d: shown[n] if d == n else d for n, (d, _) in design.columns.items()}
    members = tuple(axes[each] for each in design.sizes)
    for name, (dimension, values) in design.columns.items():
        known = problem.model.parameters.get(name)
        labels = {"long_name": known.long_name, "units": known.units} if known else {}
        labels |= {"long_name": "random seed"} if name == SEED else {}
        labels |= {"scale": "log" * (name in design.logs)}
        if name in design.choices:
            # netCDF-3 has no strings, only arrays of letters.
            words = np.array([choice_label(each).encode() for each in design.choices[name]])
            letters = Variable(
                (axes[name], f"letters_of_{shown[name]}"), {"_Encoding": "utf-8"}, "S1"
            )
            layout.add(shown[name], letters, words.view("S1").reshape(len(words), -1))
        else:
            layout.add(shown[name], Variable((axes[dimension],), labels), values)
    if "time" in along:
        labels = {"long_name": "time", "units": problem.schedule.units}
        layout.add("time", Variable(("time",), labels), np.array(problem.schedule.times))
    for name, (variable, fixed) in fixed_variables(problem).items() if "x" in along else ():
        layout.add(name, variable, fixed)
    sampled = " ".join(shown[name] for name, (d, _) in design.columns.items() if d == SAMPLE)
    flags = {"flag_values": np.arange(3, dtype=np.int8), "flag_meanings": "pending done failed"}
    layout.add(STATE, Variable(members, flags | {"coordinates": sampled}, "i1"))
    if replicated := members[-1] == REPLICATE:
        layout.add("quantile", Variable(("quantile",), {}), np.array(QUANTILES))
    for name, output in outputs.items():
        labels = {"long_name": output.long_name, "units": output.units, "coordinates": sampled}
        labels["grid_mapping"] = "crs" * bool("x" in output.sizes and problem.grid.georeference)
        kind = "f4" if problem.storage.single and output.sizes else "f8"
        layout.add(name, Variable((*members, *output.sizes), labels, kind, masked=True))
        for statistic, (target, meaning) in (
            statistics_of(name, output).items() if replicated else ()
        ):
            more = ("quantile",) * (statistic == "quantiles")
            own = labels | {"long_name": meaning} | ({"units": ""} if statistic == "share" else {})
            layout.add(target, Variable((*members[:-1], *more, *output.sizes), own, kind, True))
    layout.sizes |= {"failure": None, "letter": REASON_BYTES}
    counting = {"long_name": "number of a failed member, counting the last dimension fastest"}
    layout.add(MEMBER, Variable(("failure",), counting, "i4"))
    layout.add(REASON, Variable(("failure", "letter"), {"_Encoding": "utf-8"}, "S1"))
    layout.attributes |= {
        "varied": " ".join(shown[name] for name in design.columns),
        "summaries": " ".join(outputs),
        "sweep": json.dumps(_identity(design, summaries)),
    }
    return layout


def _identity(design: Design, summaries: Summaries) -> dict[str, object]:
    """What must stay the same for a sweep to go on, under the words that a message uses."""
    values = b"".join(values.tobytes() for _, values in design.columns.values())
    values += "\n".join(choice_label(c) for each in design.choices.values() for c in each).encode()
    return {
        "what is varied": list(design.columns),
        "the numbers of values": list(design.sizes.values()),
        "the values": hashlib.sha256(values).hexdigest()[:16],
        "what is kept": list(summaries.outputs),
        "the levels": [summaries.levels, summaries.extinct_below, summaries.leader],
    }

"""The case as the page has it: tables to edit, and the only files that they may read."""

import re
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rdforest.case.case import Case, Origin, problem_of, source_of
from rdforest.case.library import builtin_models
from rdforest.case.load import changed_document, load_case, load_from
from rdforest.case.overrides import apply_changes
from rdforest.case.recipe import NoSuchParameter
from rdforest.case.schema import CaseFile
from rdforest.case.validation import with_known_keys
from rdforest.errors import InputError, blame
from rdforest.grid.boundary import SIDES
from rdforest.grid.grid import Axis
from rdforest.model.tokens import NAME
from rdforest.reading.inputs import noting_reads, reading_only
from rdforest.reading.toml import Document, parse_toml

SPACES = ("no grid", "1D", "2D")
# A run on a grid gets at least about this many records, so that it plays smoothly.
_FRAMES = 80


@dataclass(frozen=True)
class Draft:
    origin: Origin
    readable: frozenset[str]

    @property
    def document(self) -> Document:
        return self.origin.document

    def having(self, document: Document) -> "Draft":
        return replace(self, origin=replace(self.origin, document=document))

    def load(self) -> Case:
        """Parameters that an option or an edit has left without a use are passed over."""
        draft = self
        while True:
            try:
                with reading_only(self.readable):
                    return load_from(draft.origin, {})
            except NoSuchParameter as error:
                name = error.key.removeprefix("parameters.")
                if name not in draft.document.get("parameters", {}):
                    raise
                draft = draft.without(f"parameters.{name}")

    def setting(self, key: str, value: Any) -> "Draft":
        table, _, name = key.partition(".")
        old = self.document.get(table, {}).get(name)
        if table == "parameters" and isinstance(old, dict):
            labels = ("min", "max", "units", "long_name")
            form = value if isinstance(value, dict) else {"value": value}
            value = {k: v for k, v in old.items() if k in labels} | form
        return self.having(apply_changes(self.document, {key: value}))

    def without(self, key: str) -> "Draft":
        document = table = deepcopy(self.document)
        *tables, last = key.split(".")
        for name in tables:
            table = table.get(name, {})
        table.pop(last, None)
        return self.having(document)

    def in_space(self, axes: int, case: Case) -> "Draft":
        """An axis that goes becomes a parameter, so that formulas still hold."""
        old, draft = problem_of(case).grid.axes, self.without("output")
        for axis in old[axes:]:
            draft = draft.setting(f"parameters.{axis.name}", _place_of_interest(case, axis))
            for key in (f"boundary.{s}.{side}" for s in case.species for side in SIDES[axis.name]):
                draft = draft.without(key)
            draft = draft.without(f"grid.{axis.name}").without("grid.periodic")
        if not axes:
            return draft.without("grid").without("boundary")
        width = old[0].end - old[0].start if old else 50
        if axes > len(old):
            for name in "xy"[len(old) : axes]:
                draft = draft.without(f"parameters.{name}").setting(f"grid.{name}", {"end": width})
            draft = draft.without("time.tolerance")
        for name in "xy"[:axes]:
            draft = draft.setting(f"grid.{name}.cells", (500, 128)[axes - 1])
        return draft.framed()

    def starting_with(self, values: Mapping[str, float], case: Case) -> "Draft":
        """With those numbers in place of the parameters' names, in the initial values."""
        numbers = {
            name: repr(value) if value >= 0 else f"({value!r})" for name, value in values.items()
        }
        draft = self
        for name, text in tomllib.loads(case.to_toml())["initial"].items():
            if isinstance(text, str):
                fixed = NAME.sub(lambda word: numbers.get(word[0], word[0]), text)
                draft = draft.setting(f"initial.{name}", fixed)
        return draft

    def framed(self) -> "Draft":
        problem = problem_of(self.load())
        schedule = problem.schedule
        if not problem.grid.axes or (
            len(schedule.times) > _FRAMES and "every" in self.document.get("output", {})
        ):
            return self
        every = float(f"{(schedule.end - schedule.start) / _FRAMES:.1g}")
        if schedule.step:
            every = float(f"{max(round(every / schedule.step), 1) * schedule.step:.12g}")
        return self.setting("output.every", every)


def _place_of_interest(case: Case, axis: Axis) -> float:
    """Where the last species starts highest, or else the middle."""
    start = np.atleast_2d(problem_of(case).initial_values()[case.species[-1]])
    highest = np.nan_to_num(axis.first(start)).max(axis=1)
    if not np.ptp(highest):
        return (axis.start + axis.end) / 2
    return float(f"{axis.centres[highest.argmax()]:.6g}")


def from_file(source: str, changes: Mapping[str, Any]) -> Draft:
    """For what the person who started the server named, and for shipped cases."""
    with noting_reads() as read:
        origin = source_of(load_case(source, changes)).origin
    document = changed_document(origin, changes)
    return Draft(replace(origin, document=document), _with_models(read)).framed()


def from_upload(name: str, content: bytes) -> Draft:
    """It may read no file of the server's."""
    warnings: list[str] = []
    with blame(file=name):
        document = with_known_keys(CaseFile, parse_toml(content, name, warnings))
        space = document.get("grid")
        crs = space.get("crs", 1) if isinstance(space, dict) else 1
        # The text of a coordinate system can name files too.
        if not re.fullmatch(r"(EPSG:)?\d+", str(crs), re.IGNORECASE):
            raise InputError("must be an EPSG code here", 'Write, say, "EPSG:32619".', "grid.crs")
    stem = re.sub(r"\W+", "-", Path(name).stem)[:60].strip("-") or "case"
    draft = Draft(
        Origin(document, stem, name, Path(), Path(), tuple(warnings)), _with_models(set())
    )
    with reading_only(draft.readable):
        load_from(draft.origin, {})
    return draft.framed()


def _with_models(paths: set[str]) -> frozenset[str]:
    return frozenset({*paths, *map(str, builtin_models().values())})

"""`wave`, also against a parameter: the speed at each value, and where the front stands still."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from rdforest.analysis.compass import Direction
from rdforest.analysis.ranges import Range, make_range
from rdforest.analysis.results import labelled, provenance
from rdforest.analysis.waves.wave import Wave, find_wave
from rdforest.case.case import Case
from rdforest.case.load import CaseSource, load_case
from rdforest.errors import InputError, RdforestError

if TYPE_CHECKING:
    import xarray

_VALUES = 21


@dataclass(frozen=True)
class Speeds:
    """A value with no front has its error in place of a wave."""

    name: str
    values: list[float]
    waves: list[Wave | RdforestError]
    standing: list[float]

    @property
    def notes(self) -> list[str]:
        failed = [
            (value, ": ".join(filter(None, (each.key, each.cause))))
            for value, each in zip(self.values, self.waves, strict=True)
            if isinstance(each, RdforestError)
        ]
        if not failed:
            return []
        where = ", ".join(f"{value:.6g}" for value, _ in failed)
        return [f"There is no speed at {self.name} = {where}. The first gives: {failed[0][1]}."]

    def column(self, field: str) -> list[Any]:
        return [getattr(each, field) if isinstance(each, Wave) else None for each in self.waves]

    def dataset(self, case: Case) -> "xarray.Dataset":
        variables = {
            field: ("value", np.array(self.column(field), dtype=np.float64))
            for field in ("speed", "error", "linear_speed")
        }
        variables["kind"] = ("value", np.array([kind or "none" for kind in self.column("kind")]))
        variables["standing"] = ("zero", np.array(self.standing, dtype=np.float64))
        coordinates = {"value": ("value", self.values, {"long_name": self.name})}
        return labelled(
            "wave", variables, coordinates, self.notes, varied=self.name, **provenance(case)
        )


def vary_wave(
    case: Case, span: Range, direction: Direction, progress: Callable[[float], None]
) -> Speeds:
    from scipy.optimize import brentq

    def wave_at(value: float) -> Wave:
        return find_wave(load_case(case, {span.name: value}), direction, whole_wake=False)

    values = np.linspace(span.first, span.last, span.number or _VALUES).tolist()
    waves: list[Wave | RdforestError] = []
    for index, value in enumerate(values):
        progress(index / len(values))
        try:
            waves.append(wave_at(value))
        except RdforestError as error:
            waves.append(error)
    middle = waves[len(waves) // 2]
    if isinstance(middle, RdforestError) and not any(isinstance(each, Wave) for each in waves):
        raise middle
    speeds = [each.speed if isinstance(each, Wave) else math.nan for each in waves]
    least = 1e-7 * np.nanmax(np.abs(speeds))
    standing = [value for value, speed in zip(values, speeds, strict=True) if abs(speed) <= least]
    for (a, before), (b, after) in pairwise(zip(values, speeds, strict=True)):
        if before * after < 0 and min(abs(before), abs(after)) > least:
            try:
                zero = brentq(lambda p: wave_at(p).speed, a, b, xtol=1e-8 * abs(b - a))
                # The sign can also change by a jump, where one of the states is lost.
                standing += [zero] * (abs(wave_at(zero).speed) < 1e-4 * abs(after - before))
            except RdforestError:
                continue
    return Speeds(span.name, values, waves, sorted(standing))


def wave(
    case: CaseSource,
    changes: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Sequence[float]] | None = None,
    direction: Direction = None,
) -> "xarray.Dataset":
    """The front that joins the states at the two ends of the case: `speed`, `kind` and `profile`.

    With `vary = {"rho": (first, last)}` or `(first, last, count)`, the speed at each `value`
    instead, and the values at which the front is `standing`. `direction` is a compass point or a
    bearing; by default +x.
    """
    case = load_case(case, changes)
    if not vary:
        return find_wave(case, direction).dataset(case)
    span = one_range([make_range(*each) for each in vary.items()])
    return vary_wave(case, span, direction, lambda share: None).dataset(case)


def one_range(ranges: list[Range]) -> Range:
    if len(ranges) > 1:
        remedy = "Vary one, and give the others a value with --set."
        raise InputError(f"{len(ranges)} parameters are varied", remedy)
    return ranges[0]

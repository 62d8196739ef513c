"""What a sweep keeps of each member."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import Case, Problem, problem_of
from rdforest.errors import InputError, suggest
from rdforest.studies.ensemble.job import Records
from rdforest.studies.sweeps import features
from rdforest.studies.sweeps.history import History, Room

# For each kind: its variables, with {} for a field's name, as (name, meaning, unit, dimensions).
KINDS = {
    "final": [("final_{}", "{} at the end", "own", "")],
    "peak": [
        ("peak_{}", "peak of {}", "own", ""),
        ("peak_time_{}", "time of the peak of {}", "time", ""),
    ],
    "range": [
        ("low_{}", "least {} in the second half", "own", ""),
        ("high_{}", "greatest {} in the second half", "own", ""),
    ],
    "period": [("period", "period", "time", "")],
    "extinction": [("extinction_{}", "time of extinction of {}", "time", "")],
    "stop": [("stop_time", "time of the event that stopped the run", "time", "")],
    "speed": [
        ("speed", "speed of the front", "speed", ""),
        ("speed_uncertainty", "uncertainty of the speed", "speed", ""),
    ],
    "area": [("area_{}", "area invaded by {}", "area", "")],
    "outbreak": [("outbreak_{}", "outbreak of {}", "", "space")],
    "series": [("series_{}", "{}", "own", "time")],
    "maps": [
        ("final_map_{}", "{} at the end", "own", "space"),
        ("peak_map_{}", "greatest {}", "own", "space"),
    ],
    "fields": [("{}", "{}", "own", "time space")],
}
_NEED_A_GRID, _NEED_A_LEVEL = ("speed", "area", "maps"), ("area", "outbreak")
_SPARSE = "{} Give a smaller output.every."
_ALIASED = _SPARSE.format("Some cycles are too quick for the records to show.")


class Output(NamedTuple):
    kind: str
    field: str
    long_name: str
    units: str
    sizes: dict[str, int]


@dataclass(frozen=True)
class Summaries:
    """On a grid, a field's course in time is that of its mean over the habitat."""

    outputs: Mapping[str, Output]
    levels: Mapping[str, float]
    extinct_below: Mapping[str, float]
    leader: str | None
    room: Room

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: tuple(each.sizes.values()) for name, each in self.outputs.items()}

    def take(self, case: Case, records: Records, notes: list[str]) -> dict[str, Array]:
        problem, wanted = problem_of(case), {(o.kind, o.field) for o in self.outputs.values()}
        history = History(case, records, wanted, self.room)
        found: dict[str, Array] = {}
        for kind, field in sorted(wanted):
            names = [name.format(field) for name, *_ in KINDS[kind]]
            found |= zip(names, self._of(kind, field, history, problem, notes), strict=True)
        return {name: found[name].reshape(-1, *shape) for name, shape in self.shapes.items()}

    def _of(
        self, kind: str, field: str, history: History, problem: Problem, notes: list[str]
    ) -> Sequence[Array]:
        times, w = history.times, history.means.get(field, np.empty(0))
        match kind:
            case "final":
                return [w[-1]]
            case "stop":
                return [
                    np.full(
                        problem.grid.members,
                        times[-1] if times[-1] < problem.schedule.end else np.nan,
                    )
                ]
            case "peak":
                height, when, narrow = history.highest_of(field, 1, 0)
                notes += [_SPARSE.format(f"Peaks of {field} fall between records.")] * narrow
                notes += [_ALIASED] * bool(history.aliased.any())
                return [height, when]
            case "range":
                notes += [_ALIASED] * bool(history.aliased.any())
                return [
                    history.highest_of(field, sign, features.late(times))[0] for sign in (-1, 1)
                ]
            case "period":
                noise = max(100 * (problem.schedule.tolerance or 0), 1e-6)
                species = [history.courses[name] for name in problem.model.names]
                period, sparse = features.periods(times, species, min(noise, 0.02))
                notes += [_ALIASED] * bool(sparse or history.aliased.any())
                return [np.where(history.aliased, np.nan, period)]
            case "extinction":
                return [
                    features.extinctions(
                        times, history.courses[field], self.extinct_below.get(field)
                    )
                ]
            case "speed":
                return self._speed(history, notes)
            case "area":
                reached = np.sum(history.last[field] >= self.levels[field], axis=(1, 2))
                return [reached * problem.grid.cell_size]
            case "outbreak":
                highest = history.highest[field]
                return [np.where(np.isnan(highest), np.nan, highest >= self.levels[field])]
            case "maps":
                return [history.last[field], history.highest[field]]
        kept = history.whole[field] if kind == "fields" and problem.grid.axes else w
        # After an event has stopped the run there are no records, and its own is not one of them.
        full = np.full((len(problem.schedule.times), *np.shape(kept[0])), np.nan)
        count = len(times) - (times[-1] != problem.schedule.times[len(times) - 1])
        full[:count] = kept[:count]
        return [full.swapaxes(0, 1)]

    def _speed(self, history: History, notes: list[str]) -> list[Array]:
        from rdforest.analysis.fronts.front import front

        try:
            level = self.levels.get(self.leader or "")
            found = front(history.writer.dataset(), species=self.leader, level=level)
        except InputError as error:
            notes.append(f"Some members have no speed: {error.cause}. {error.remedy}")
            return [np.array(np.nan)] * 2
        cautions = json.loads(found.attrs["notes"])
        notes += [each for each in cautions if not each.startswith("Records after")]
        return [found["speed"].values, found["uncertainty"].values]


def choose_summaries(
    problem: Problem, keep: Sequence[str], species: Sequence[str], levels: Mapping[str, float],
    extinct_below: Mapping[str, float],
) -> Summaries:  # fmt: skip
    gridded = bool(problem.grid.axes)
    if not (isinstance(levels, Mapping) and isinstance(extinct_below, Mapping)):
        raise InputError("a level needs its species", 'Write, for example, {"N": 0.1}.')
    for name in (*species, *levels, *extinct_below):
        if name not in problem.written:
            raise InputError(
                f"'{name}' is not a species", suggest(name, problem.written, "species")
            )
    for name, level in (*levels.items(), *extinct_below.items()):
        if isinstance(level, bool) or not isinstance(level, int | float) or not np.isfinite(level):
            raise InputError(f"the level of {name} is {level!r}", "Give a number.")
    usual = ["final", "peak", *([] if gridded else ["period"])]
    usual += ["extinction"] * bool(extinct_below or not gridded)
    usual += (["outbreak"] + ["area"] * gridded) * bool(levels)
    outputs: dict[str, Output] = {}
    stops = ["stop"] * any(event.stop for event in problem.events)
    for kind in dict.fromkeys([*(keep or usual), *stops]):
        if kind not in KINDS:
            raise InputError(f"cannot keep {kind!r}", suggest(kind, KINDS, "summaries"))
        if kind in _NEED_A_GRID and not gridded:
            raise InputError(f"'{kind}' needs a grid", "Give the case a [grid], or keep another.")
        if kind in _NEED_A_LEVEL and not levels:
            remedy = f"Say what counts as present, as in --level {problem.model.names[-1]}=0.1."
            raise InputError(f"'{kind}' needs a level", remedy)
        fields = list(levels if kind in _NEED_A_LEVEL else species or problem.written)
        if kind == "extinction" and not species:
            densities = [each.name for each in problem.model.species if each.nonnegative]
            fields = list(dict.fromkeys([*densities, *extinct_below]))
        for name, output in _outputs(problem, kind, fields):
            if outputs.setdefault(name, output) != output:
                raise InputError(f"two results would be called '{name}'", "Rename the species.")
    leaders = list(levels) or (species if len(species) == 1 else [])
    return Summaries(
        outputs, dict(levels), dict(extinct_below), leaders[0] if leaders else None, Room()
    )


def _outputs(problem: Problem, kind: str, fields: list[str]) -> Iterator[tuple[str, Output]]:
    grid, clock = problem.grid, problem.schedule.units
    own = {name: each.units for name, each in problem.model.parameters.items()}
    own |= {each.name: each.units for each in problem.model.species}
    units = {
        "time": clock,
        "speed": grid.units and clock and f"{grid.units}/{clock}",
        "area": grid.units and grid.units + "^2" * (len(grid.axes) - 1),
    }
    for field in fields if "{}" in KINDS[kind][0][0] else [""]:
        for name, meaning, unit, along in KINDS[kind]:
            sizes = {"time": len(problem.schedule.times)} if "time" in along else {}
            sizes |= {a.name: a.cells for a in reversed(grid.axes) if "space" in along}
            averaged = grid.axes and field and "space" not in along and kind != "area"
            label = meaning.format(f"mean {field}" if averaged else field)
            unit = own[field] if unit == "own" else units.get(unit, "")
            yield name.format(field), Output(kind, field, label, unit, sizes)

"""All that the page shows of a case before it runs: its controls, equations and axes."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from rdforest.case.case import Case, Problem, problem_of, source_of
from rdforest.case.display.equations import equations
from rdforest.case.library import builtin_models
from rdforest.case.prepare import without_dates
from rdforest.case.recipe import Recipe, gather, read_model
from rdforest.case.schema import METHODS, CaseFile
from rdforest.case.scheme import asked_method
from rdforest.case.validation import validate
from rdforest.explorer.work.draft import SPACES, Draft
from rdforest.explorer.work.editing import ADD, typed_form, with_addition, with_equation
from rdforest.grid.boundary import EDGE, SIDES
from rdforest.grid.grid import Axis
from rdforest.plots.colours import Colour, species_colours
from rdforest.reading.dates import DAYS, Calendar
from rdforest.reading.inputs import reading_only

SPACE, EQUATIONS = "space", "Edit the equations"
PERIODIC = {"none": [], "x": ["x"], "y": ["y"], "x and y": ["x", "y"]}


class Control(NamedTuple):
    """With `choices` it is a menu, and with `span` it has a slider. None is a table or a file."""

    group: str
    key: str
    label: str
    value: Any
    choices: tuple[str, ...] = ()
    span: tuple[float, float] | None = None


@dataclass(frozen=True)
class Outline:
    """`labels`, `sizes` and `colours` are by species. `times` are the start and the end."""

    name: str
    title: str
    equations: str
    controls: list[Control]
    labels: dict[str, str]
    sizes: dict[str, float]
    signed: set[str]
    axes: tuple[Axis, ...]
    units: dict[str, str]
    times: tuple[float, float]
    records: int
    notes: list[str]
    colours: dict[str, Colour]
    calendar: Calendar | None

    @property
    def daily(self) -> bool:
        """Whether records are so far apart that the time of day does not matter."""
        unit = DAYS[self.calendar.units] if self.calendar else 0
        return (self.times[1] - self.times[0]) * unit >= self.records - 1

    def date(self, t: float) -> str:
        assert self.calendar
        return self.calendar.text(t).split()[0] if self.daily else self.calendar.text(t)


def outline(draft: Draft, case: Case) -> Outline:
    problem, origin = problem_of(case), source_of(case).origin
    tables = validate(CaseFile, without_dates(origin.document)[0])
    with reading_only(draft.readable):
        recipe = gather(tables, origin.folder, origin.file)
        controls = [*_options(tables, recipe, case), *_parameters(draft, recipe, case)]
    controls += [
        Control("Start", f"initial.{name}", f"{name} =", _editable(recipe.parts.initial[name]))
        for name in case.species
    ]
    controls += [
        *_equations(recipe, problem),
        *_domain(tables, problem),
        *_boundaries(tables, problem),
        *_numerics(tables, problem),
    ]
    species, schedule = problem.model.species, problem.schedule
    return Outline(
        case.name, case.title or case.name, equations(recipe.parts, problem), controls,
        {each.name: _label(each.name, each.long_name, each.units) for each in species},
        problem.initial_sizes, {each.name for each in species if not each.nonnegative},
        problem.grid.axes,
        {"time": schedule.units} | dict.fromkeys(problem.grid.names, problem.grid.units),
        (schedule.start, schedule.end), len(schedule.times),
        [each for each in source_of(case).warnings if "has no effect" not in each],
        species_colours({each.name: each.long_name for each in species}), schedule.calendar,
    )  # fmt: skip


def _label(name: str, meaning: str, units: str) -> str:
    return name + f", {meaning}" * bool(meaning) + f" ({units})" * bool(units)


def _editable(value: Any) -> Any:
    return None if isinstance(value, dict) else value


def _options(tables: CaseFile, recipe: Recipe, case: Case) -> Iterator[Control]:
    if choice := tables.model:
        path = source_of(case).origin.folder / choice.file if choice.file else None
        model = read_model(path or builtin_models()[(choice.name or "").lower()])
        for name, choices in model.options.items():
            yield Control("Model", f"model.{name}", name, recipe.options[name], tuple(choices))
    if not (tables.grid and tables.grid.like):
        yield Control("Model", SPACE, SPACE, SPACES[len(problem_of(case).grid.axes)], SPACES)


def _parameters(draft: Draft, recipe: Recipe, case: Case) -> Iterator[Control]:
    """Those that the case itself sets come first."""
    problem, own = problem_of(case), list(draft.document.get("parameters", {}))
    used, active = tomllib.loads(case.to_toml()).get("parameters", {}), problem.active_nodes()
    for name in dict.fromkeys([*own, *recipe.parts.parameters]):
        if not all(
            name in each for each in (used, recipe.parts.parameters, problem.model.parameters)
        ):
            continue
        entry, formula = recipe.parts.parameters[name], problem.model.parameters[name].formula
        if not problem.grid.axes and formula.tree not in active:
            continue
        value, span = _editable(entry.written), None
        if isinstance(value, int | float):
            reach = float(f"{2.5 * abs(value):.1g}") or 1.0
            low = -reach if value <= 0 else 0.0
            span = (
                low if entry.min is None else max(entry.min, low),
                reach if entry.max is None else min(entry.max, reach),
            )
        group = "Parameters" if name in own or (span and value) else "More parameters"
        label = _label(name, entry.long_name, entry.units)
        yield Control(group, f"parameters.{name}", label, value, span=span)


def _equations(recipe: Recipe, problem: Problem) -> Iterator[Control]:
    for name, table in recipe.parts.equations.items():
        labels = {"reaction": f"d{name}/dt ="}
        labels |= {key: key for key in ("diffusivity", "velocity") if problem.grid.axes}
        for key, label in labels.items():
            value = typed_form(getattr(table, key))
            yield Control(EQUATIONS, f"equations.{name}.{key}", label, value)
    for name, kernel in recipe.parts.kernels.items() if problem.grid.axes else ():
        for key in ("scale", *["exponent"] * (kernel.shape == "power")):
            value = _editable(getattr(kernel, key))
            yield Control(EQUATIONS, f"kernels.{name}.{key}", f"{key} of {name}", value)
    yield Control(EQUATIONS, ADD, "add", "")


def _domain(tables: CaseFile, problem: Problem) -> Iterator[Control]:
    end, calendar = problem.schedule.end, problem.schedule.calendar
    label = "end, a date" if calendar else _label("end", "", problem.schedule.units)
    yield Control("Start", "time.end", label, calendar.text(end) if calendar else end)
    if not tables.grid or tables.grid.like:
        return
    for axis in problem.grid.axes:
        for key, word in (("start", "from"), ("end", "to"), ("cells", "cells")):
            name = axis.name
            yield Control("Domain", f"grid.{name}.{key}", f"{name} {word}", getattr(axis, key))
    choices = tuple(PERIODIC)[: 2 * len(problem.grid.axes)]
    now = " and ".join(axis.name for axis in problem.grid.axes if axis.periodic) or "none"
    yield Control("Domain", "grid.periodic", "wraps round", now, choices)
    yield Control("Domain", "grid.mask", "habitat, as a test", _editable(tables.grid.mask or ""))


def _boundaries(tables: CaseFile, problem: Problem) -> Iterator[Control]:
    sides = [side for axis in problem.grid.axes if not axis.periodic for side in SIDES[axis.name]]
    kinds = ("closed", "open", "value", "influx", "leak")
    for name in (each.name for each in problem.model.species if each.mobile):
        for side in [*sides, *[EDGE] * (problem.grid.mask is not None)]:
            key, kind = f"boundary.{name}.{side}", problem.boundary(name, side).kind
            yield Control("Boundaries", key, f"{name}, {side}", kind, kinds)
            for part in {"closed": (), "open": (), "leak": (kind, "outside")}.get(kind, (kind,)):
                value = getattr(getattr(tables.boundary[name], side), part) or 0
                yield Control("Boundaries", f"{key}.{part}", f"  {part}", _editable(value))


def _numerics(tables: CaseFile, problem: Problem) -> Iterator[Control]:
    schedule, scheme = problem.schedule, tables.scheme
    rows = {
        "time.step": ("step, if fixed", schedule.step),
        "time.tolerance": ("or tolerance", schedule.tolerance),
        "output.every": ("record every", tables.output.every),
        "scheme.sigma": ("σ", scheme.sigma),
        "scheme.newton_tolerance": ("Newton's tolerance", scheme.newton_tolerance),
        "scheme.newton_iterations": ("Newton's iterations", scheme.newton_iterations),
        "random.seed": ("random seed", problem.seed),
    }
    for key, (label, value) in rows.items():
        yield Control("Numerics", key, label, "" if value is None else value)
    yield Control("Numerics", "scheme.method", "method", asked_method(scheme, schedule), METHODS)
    yield Control("Numerics", "scheme.splitting", "splitting", scheme.splitting, ("strang", "lie"))


def edited(draft: Draft, case: Case, key: str, value: Any) -> Draft:
    """The draft after a control has been given a number or a text."""
    if key == SPACE:
        return draft.in_space(SPACES.index(value), case)
    if key == ADD:
        return with_addition(draft, case, value)
    if key.startswith("equations."):
        return with_equation(draft, key, value)
    if key == "grid.periodic":
        for side in (side for axis in PERIODIC[value] for side in SIDES[axis]):
            for name in case.species:
                draft = draft.without(f"boundary.{name}.{side}")
        value = PERIODIC[value]
    elif (
        key.startswith("boundary.") and value in ("value", "influx", "leak") and key.count(".") == 2
    ):
        value = {value: int(value == "leak")}
    optional = key.startswith(
        ("time.step", "time.tol", "output.", "scheme.", "random.", "grid.mask")
    )
    return draft.without(key) if value == "" and optional else draft.setting(key, value)

"""What the figures of analyses share."""

import tomllib
from typing import Any

import xarray
from matplotlib.ticker import LogLocator, NullFormatter

from rdforest.case.case import Problem, problem_of
from rdforest.case.load import load_case
from rdforest.case.recipe import recorded_recipe
from rdforest.plots.colours import species_colours
from rdforest.plots.page import Page, in_units, literal
from rdforest.plots.ticks import extent_of, is_to_scale, map_axes


def recorded_problem(result: xarray.Dataset) -> Problem:
    return problem_of(load_case(tomllib.loads(result.attrs["case"])))


def species_styles(result: xarray.Dataset) -> dict[str, tuple[str, str]]:
    """The label and the colour of each species that the result has."""
    tables = recorded_recipe(result.attrs["case"]).parts.equations
    colours = species_colours({name: each.long_name for name, each in tables.items()})
    labels = {
        name: in_units(f"{each.long_name}, " * bool(each.long_name) + name, each.units)
        for name, each in tables.items()
    }
    return {n: (labels[n], colours[n].line) for n in result["species"].values.tolist()}


def as_map(axes: Any, x: xarray.DataArray, y: xarray.DataArray, mapped: bool) -> None:
    extent = extent_of(x, y)
    map_axes(axes, extent, x.attrs.get("units", ""), mapped, is_to_scale(extent))


def state_text(state: xarray.DataArray) -> str:
    pairs = zip(state["species"].values, state.values, strict=True)
    return literal(", ".join(f"{name} = {value:.4g}" for name, value in pairs))


def panels(page: Page, count: int, height: float = 3.4) -> list[Any]:
    columns = min(count, 3 if count != 4 else 2)
    rows = -(-count // columns)
    page.start(max(4.4 * columns, 6.5), 0.6 + height * rows)
    return [page.add(rows, columns, index + 1) for index in range(count)]


def label_of(values: xarray.DataArray) -> str:
    """A coordinate by its own name, which is short, and anything else by its meaning."""
    name = (
        values.name if values.name in values.coords else values.attrs.get("long_name", values.name)
    )
    return in_units(name, values.attrs.get("units", ""))


def plain_ticks(axes: Any) -> None:
    """A short log scale gets labels such as 20, in place of crowded ones such as 2×10¹."""
    for axis in (each for each in (axes.xaxis, axes.yaxis) if each.get_scale() == "log"):
        low, high = sorted(axis.get_view_interval())
        if 3 < high / low < 200:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())

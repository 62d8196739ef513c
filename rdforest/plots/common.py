"""What the figures of analyses share."""

import tomllib
from typing import Any

import xarray
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from rdforest.case.case import Problem, problem_of
from rdforest.case.load import load_case
from rdforest.plots.view import COLOURS, literal

GREEN, BLUE, RED, PINK, ORANGE, SKY = COLOURS


def recorded_problem(result: xarray.Dataset) -> Problem:
    return problem_of(load_case(tomllib.loads(result.attrs["case"])))


def species_labels(problem: Problem) -> dict[str, str]:
    return {
        each.name: literal(
            (f"{each.long_name}, " if each.long_name else "")
            + each.name
            + (f" ({each.units})" if each.units else "")
        )
        for each in problem.model.species
    }


def state_text(state: xarray.DataArray) -> str:
    pairs = zip(state["species"].values, state.values, strict=True)
    return literal(", ".join(f"{name} = {value:.4g}" for name, value in pairs))


def panels(count: int, width: float = 4.4, height: float = 3.4) -> tuple[Figure, list[Any]]:
    columns = min(count, 3 if count != 4 else 2)
    rows = -(-count // columns)
    figure = Figure((max(width * columns, 6.5), 0.6 + height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def label_of(values: xarray.DataArray) -> str:
    """A coordinate by its own name, which is short, and anything else by its meaning."""
    name = (
        values.name if values.name in values.coords else values.attrs.get("long_name", values.name)
    )
    return literal(f"{name} ({units})" if (units := values.attrs.get("units")) else name)


def plain_ticks(axes: Any) -> None:
    """A short log scale gets labels such as 20, in place of crowded ones such as 2×10¹."""
    for axis in (each for each in (axes.xaxis, axes.yaxis) if each.get_scale() == "log"):
        low, high = sorted(axis.get_view_interval())
        if 3 < high / low < 200:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())

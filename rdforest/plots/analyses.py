"""The figure of each analysis."""

from collections.abc import Callable

import xarray
from matplotlib.figure import Figure

from rdforest.errors import InputError
from rdforest.plots.bifurcations import bifurcation_figure, cycle_figure
from rdforest.plots.fits import fit_figure
from rdforest.plots.fronts import front_figure, wave_figure
from rdforest.plots.growth import dispersion_figure, size_figure
from rdforest.plots.phase import equilibria_figure
from rdforest.plots.sensitivities import sensitivity_figure
from rdforest.plots.sweeps import sweep_figure
from rdforest.plots.view import Choices, literal

_FIGURES: dict[str, Callable[[xarray.Dataset], Figure]] = {
    "equilibria": equilibria_figure,
    "dispersion": dispersion_figure,
    "critical_size": size_figure,
    "wave": wave_figure,
    "front": front_figure,
    "cycle": cycle_figure,
    "bifurcate": bifurcation_figure,
    "sweep": sweep_figure,
    "sensitivity": sensitivity_figure,
    "fit": fit_figure,
}


def analysis_figure(result: xarray.Dataset, choices: Choices) -> Figure:
    analysis = result.attrs["analysis"]
    if analysis not in _FIGURES:
        raise InputError(f"holds an unknown analysis, {analysis!r}", "Install a newer rdforest.")
    if choices.species or choices.times or choices.ranges or choices.log:
        remedy = "Leave them out. In Python, the figure's axes can be changed afterwards."
        raise InputError("species, times, ranges and log apply only to the result of a run", remedy)
    figure = _FIGURES[analysis](result)
    figure.suptitle(literal(result.attrs.get("title", "")))
    return figure

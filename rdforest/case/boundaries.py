"""From the [boundary.*] tables to boundary conditions."""

import math
from collections.abc import Mapping
from dataclasses import replace

from rdforest.case.schema import SIDE_FORMS, CaseFile, SideTable
from rdforest.case.scope import Scope
from rdforest.errors import InputError, suggest
from rdforest.grid.boundary import EDGE, SIDES, Boundary
from rdforest.grid.grid import Grid
from rdforest.model.derivative import derivative
from rdforest.model.formula import Formula
from rdforest.model.model import Model, Species
from rdforest.model.tree import ZERO, maximum, symbol, where


def build_boundaries(
    case: CaseFile, model: Model, grid: Grid, scope: Scope
) -> dict[tuple[str, str], Boundary]:
    axes = {side: axis for axis in grid.axes for side in SIDES[axis.name]}
    boundaries = {}
    for name, table in case.boundary.items():
        scope.check_species(name, f"boundary.{name}")
        for side, entry in table:
            if entry is None:
                continue
            key = f"boundary.{name}.{side}"
            if side not in axes and side != EDGE:
                raise InputError("the grid has no such side", suggest("", axes, "sides"), key)
            if side in axes and axes[side].periodic:
                remedy = "Remove this boundary, or take the axis out of grid.periodic."
                raise InputError(f"the {axes[side].name} axis is periodic", remedy, key)
            species = model.species[model.names.index(name)]
            if entry != "closed" and not species.mobile:
                remedy = f"Remove this boundary, or give {name} a diffusivity or a velocity."
                raise InputError(f"{name} does not move, so nothing crosses a side", remedy, key)
            boundaries[name, side] = (
                _boundary(entry, species, key, scope)
                if isinstance(entry, SideTable)
                else Boundary(entry)
            )
    return boundaries


def with_boundary_reads(
    species: Species, boundaries: Mapping[tuple[str, str], Boundary], names: list[str]
) -> Species:
    own = (each for (name, _), each in boundaries.items() if name == species.name)
    read = frozenset[str]().union(*(f.variables for each in own for f in each.formulas))
    return replace(species, boundary_reads=read.intersection(names))


def _boundary(table: SideTable, species: Species, key: str, scope: Scope) -> Boundary:
    given = {
        name: scope.local_formula(text, f"{key}.{name}") for name, text in table if text is not None
    }
    if given.keys() == {"value"}:
        if species.name in given["value"].variables:
            remedy = "Give the flux as a function of it instead: { influx = ... }."
            raise given["value"].error(f"depends on {species.name}, which it sets", remedy)
        return Boundary("value", given["value"])
    if given.keys() == {"influx"}:
        return _influx(given["influx"], species)
    if given.keys() - {"outside"} == {"leak"}:
        outside = given.get("outside") or scope.formula(0, f"{key}.outside")
        return Boundary("leak", outside, given["leak"])
    raise InputError(f"has {' and '.join(given) or 'no keys'}", SIDE_FORMS, key)


def _influx(flux: Formula, species: Species) -> Boundary:
    """An influx q that falls as the density w rises is written s − k w, with k = −∂q/∂w.

    The part k w is then a leak, which is stable however strong it is.
    """
    slope = derivative(flux.tree, species.name)
    if slope is ZERO or species.carrier:
        return Boundary("influx", flux)
    leak = where(abs(slope) < math.inf, maximum(-slope, ZERO), ZERO)
    source = replace(flux, tree=flux.tree + leak * symbol(species.name))
    return Boundary("influx", source, flux.derived(leak))

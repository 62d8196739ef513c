"""From an [equations.*] table to a species."""

from typing import Any

from rdforest.case.schema import EquationTable
from rdforest.case.scope import Scope
from rdforest.errors import InputError
from rdforest.model.formula import Formula
from rdforest.model.model import Species


def build_species(name: str, table: EquationTable, axes: int, scope: Scope) -> Species:
    key = f"equations.{name}"
    reaction = scope.formula(table.reaction, f"{key}.reaction")
    labels = (table.nonnegative, table.if_negative, table.units, table.long_name)
    if table.diffusivity is None and table.velocity is None and table.attraction is None:
        if table.carrier is not None:
            remedy = "Give the species a diffusivity or a velocity."
            raise InputError("nothing moves it", remedy, f"{key}.carrier", scope.file_of(key))
        return Species(name, reaction, (), (), (), None, *labels)
    axes = max(axes, 1)
    diffusivity = table.diffusivity or 0
    diffusivity = diffusivity if isinstance(diffusivity, list) else [diffusivity] * axes
    velocity = _per_axis(table.velocity or [0] * axes, axes, f"{key}.velocity", scope)
    attraction: tuple[Formula, ...] = ()
    if table.attraction:
        strength = scope.local_formula(table.attraction.strength, f"{key}.attraction.strength")
        goal = scope.local_formula(table.attraction.to, f"{key}.attraction.to")
        attraction = () if scope.vanish(strength) else (strength, goal)
    carrier = (
        None if table.carrier is None else scope.local_formula(table.carrier, f"{key}.carrier")
    )
    return Species(
        name,
        reaction,
        _per_axis(diffusivity, axes, f"{key}.diffusivity", scope),
        velocity if attraction or not scope.vanish(*velocity) else (),
        attraction,
        None if carrier and carrier.tree.name == name else carrier,
        *labels,
    )


def _per_axis(entry: Any, axes: int, key: str, scope: Scope) -> tuple[Formula, ...]:
    """An entry along y is passed over in 1D, so that one model serves every grid."""
    texts = entry if isinstance(entry, list) else [entry]
    if len(texts) < axes:
        cause = "has one entry, and the grid has two axes"
        raise InputError(cause, "Give [along x, along y].", key, scope.file_of(key))
    return tuple(scope.local_formula(text, key) for text in texts[:axes])

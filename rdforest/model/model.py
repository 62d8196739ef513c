"""A model: species, each with a reaction and perhaps a way of moving, and their parameters."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from rdforest.errors import InputError
from rdforest.model.evaluate import evaluate
from rdforest.model.operations import CORNERED, STEPWISE
from rdforest.model.tree import Expr, depending_on, names_in, symbol

_JUMPING = {*STEPWISE, "%"}


@dataclass(frozen=True)
class Formula:
    """An expression as it was written and where, and its tree with all parameters expanded."""

    text: str
    tree: Expr
    key: str
    file: str

    @cached_property
    def variables(self) -> set[str]:
        """The species, coordinates and step functions of time that the value depends on."""
        return names_in(self.tree)

    @property
    def is_zero(self) -> bool:
        return not self.variables and bool(evaluate(self.tree, {}) == 0)

    def derived(self, slope: Expr) -> "Formula":
        return replace(self, text=f"the slope of {self.text}", tree=slope)

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, self.key, self.file)


@dataclass(frozen=True)
class Parameter:
    formula: Formula
    minimum: float | None = None
    maximum: float | None = None
    units: str = ""
    long_name: str = ""


@dataclass(frozen=True)
class Species:
    """∂w/∂t = reaction + ∇·(diffusivity ∇carrier) − ∇·((velocity + strength ∇goal) carrier).

    A species that moves has a diffusivity per axis, and a velocity per axis unless it has no wind
    and no attraction. `attraction` is (strength, goal) or empty. Without a carrier, w is its own.
    """

    name: str
    reaction: Formula
    diffusivity: tuple[Formula, ...]
    velocity: tuple[Formula, ...]
    attraction: tuple[Formula, ...]
    carrier: Formula | None
    nonnegative: bool
    if_negative: str
    units: str
    long_name: str

    @property
    def transport(self) -> list[Formula]:
        carrier = [self.carrier] if self.carrier else []
        return [*self.diffusivity, *self.velocity, *self.attraction, *carrier]

    @cached_property
    def carried(self) -> Expr:
        """What the fluxes act on."""
        return self.carrier.tree if self.carrier else symbol(self.name)

    @cached_property
    def reads(self) -> set[str]:
        """The variables that its transport depends on."""
        return set().union(*(formula.variables for formula in self.transport))

    @cached_property
    def diffuses(self) -> bool:
        return not all(formula.is_zero for formula in self.diffusivity)

    @property
    def least(self) -> float:
        """The least value that it may take."""
        return 0.0 if self.nonnegative else -sys.float_info.max

    @property
    def mobile(self) -> bool:
        return bool(self.diffusivity)


@dataclass(frozen=True)
class Model:
    """`community` is a word for all its species together, such as "forest"."""

    species: tuple[Species, ...]
    parameters: Mapping[str, Parameter]
    community: str = ""

    @cached_property
    def jumps(self) -> bool:
        """Whether a reaction jumps with the densities, or at times that differ between places."""
        return self._reacts_through(_JUMPING, [*self.names, "t"])

    @cached_property
    def switches(self) -> bool:
        """Whether a reaction jumps with the densities."""
        return self._reacts_through(_JUMPING, self.names)

    @cached_property
    def rough(self) -> bool:
        """Whether a reaction has a jump or a corner, in the densities or in time."""
        return self._reacts_through({*_JUMPING, *CORNERED}, [*self.names, "t"])

    def _reacts_through(self, operations: set[str], names: list[str]) -> bool:
        changing = depending_on(names, *(each.reaction.tree for each in self.species))
        return any(node.op in operations for node in changing)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.species]

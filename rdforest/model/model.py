"""A model: species, each with a reaction and perhaps a way of moving, and their parameters."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from rdforest.model.formula import Formula
from rdforest.model.integrals import TOTAL, Integral
from rdforest.model.operations import CORNERED, STEPWISE
from rdforest.model.tree import Expr, depending_on, names_in, rewrite, substitute, symbol

_JUMPING = {*STEPWISE, "%"}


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
    `boundary_reads` are the species that its boundary conditions depend on.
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
    boundary_reads: frozenset[str] = frozenset()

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
        return set(self.boundary_reads).union(*(formula.variables for formula in self.transport))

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
    """`community` is a word for all its species together, such as "forest".

    `integrals` are by their symbols, each after those that it reads.
    """

    species: tuple[Species, ...]
    parameters: Mapping[str, Parameter]
    community: str = ""
    integrals: Mapping[str, Integral] = field(default_factory=dict)

    def integrals_in(self, *trees: Expr) -> dict[str, Integral]:
        """Those that the trees read, also by way of others."""
        if not self.integrals:
            return {}
        names = names_in(*trees)
        names = names.union(
            *(v.argument.variables for k, v in self.integrals.items() if k in names)
        )
        return {name: each for name, each in self.integrals.items() if name in names}

    def with_inner(self, *trees: Expr) -> list[Expr]:
        """The trees, and those of the integrals that they read."""
        integrals = self.integrals_in(*trees).values()
        return [*trees, *(formula.tree for each in integrals for formula in each.formulas)]

    def uniform(self, tree: Expr, area: float, changed: Mapping[Expr, Expr] | None = None) -> Expr:
        """The tree in a uniform state, far from edges. Its integrals get the `changed` nodes."""
        known: dict[str, Expr] = {}
        for name, each in self.integrals_in(tree).items():
            inner = substitute(rewrite([each.argument.tree], changed or {})[0], known)
            known[name] = area * inner if each.function == TOTAL else inner
        return substitute(tree, known)

    @cached_property
    def reactions(self) -> list[Expr]:
        return [each.reaction.tree for each in self.species]

    @cached_property
    def coupling(self) -> dict[str, Integral]:
        """The integrals that the reactions read."""
        return self.integrals_in(*self.reactions)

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
        changing = depending_on([*names, *self.coupling], *self.with_inner(*self.reactions))
        return any(node.op in operations for node in changing)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.species]

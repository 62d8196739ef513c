"""A model: species, each with a reaction and perhaps a way of moving, and their parameters."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from rdforest.errors import InputError
from rdforest.model.tree import Expr, names_in


@dataclass(frozen=True)
class Formula:
    """An expression as it was written and where, and its tree with all parameters expanded."""

    text: str
    tree: Expr
    key: str
    file: str

    @cached_property
    def variables(self) -> set[str]:
        """The species and the coordinates x, y, t that the value depends on."""
        return names_in(self.tree)

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, self.key, self.file)


@dataclass(frozen=True)
class Parameter:
    formula: Formula
    minimum: float | None = None
    maximum: float | None = None


@dataclass(frozen=True)
class Species:
    """∂w/∂t = reaction + ∇·(diffusivity ∇w), with one diffusivity per axis, or none."""

    name: str
    reaction: Formula
    diffusivity: tuple[Formula, ...] = ()
    nonnegative: bool = True
    units: str = ""
    long_name: str = ""

    @property
    def least(self) -> float:
        """The least value that it may take."""
        return 0.0 if self.nonnegative else -sys.float_info.max

    @property
    def mobile(self) -> bool:
        return bool(self.diffusivity)


@dataclass(frozen=True)
class Model:
    species: tuple[Species, ...]
    parameters: Mapping[str, Parameter]

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.species]

"""An expression of a case, with what is needed to name it in a message."""

from dataclasses import dataclass, replace
from functools import cached_property

from rdforest.errors import InputError
from rdforest.model.evaluate import evaluate
from rdforest.model.tree import Expr, names_in


@dataclass(frozen=True)
class Formula:
    """An expression as it was written and where, and its tree with all parameters expanded.

    `inner` are the variables of the integrals that it reads.
    """

    text: str
    tree: Expr
    key: str
    file: str
    inner: frozenset[str] = frozenset()

    @cached_property
    def variables(self) -> set[str]:
        """The species, coordinates, maps, step functions and integrals that it depends on."""
        return names_in(self.tree) | self.inner

    @property
    def is_zero(self) -> bool:
        return not self.variables and bool(evaluate(self.tree, {}) == 0)

    def derived(self, slope: Expr) -> "Formula":
        return replace(self, text=f"the slope of {self.text}", tree=slope)

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, self.key, self.file)

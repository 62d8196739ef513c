"""Values that depend on other cells: total(f), mean(f), and f convolved with a kernel.

Each stands in formulas as a symbol that starts with "~", which no name of the user's can. So a tree
still gives one cell's value from that cell's inputs.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from rdforest.arrays import Value
from rdforest.model.dispersal import Dispersal
from rdforest.model.evaluate import evaluate
from rdforest.model.formula import Formula

PREFIX = "~"
TOTAL, MEAN = "total", "mean"


@dataclass(frozen=True)
class Kernel:
    """A `Dispersal` whose sizes are formulas of the parameters and of time."""

    shape: str
    scale: Formula
    exponent: Formula | None
    drift: tuple[Formula, ...]
    stays: bool

    @property
    def formulas(self) -> list[Formula]:
        return [self.scale, *filter(None, [self.exponent]), *self.drift]

    def at(self, values: Mapping[str, Value]) -> Dispersal:
        def size(formula: Formula, above: float, remedy: str) -> float:
            if not above < (value := float(evaluate(formula.tree, values))) < math.inf:
                when = f" at t = {values['t']:.8g}" if formula.variables else ""
                raise formula.error(f"is {value:g}{when}", remedy)
            return value

        least = len(self.drift) / 2
        remedy = f"Give a value above {least:g}. Otherwise the kernel has no finite integral."
        return Dispersal(
            self.shape,
            size(self.scale, 0, "Give a distance above 0, in the grid's units."),
            size(self.exponent, least, remedy) if self.exponent else 0.0,
            tuple(size(each, -math.inf, "Give a finite distance.") for each in self.drift),
            self.stays,
        )


@dataclass(frozen=True)
class Integral:
    """`function` is TOTAL, MEAN or the name of the `kernel`."""

    function: str
    argument: Formula
    kernel: Kernel | None

    @property
    def formulas(self) -> list[Formula]:
        return [self.argument, *(self.kernel.formulas if self.kernel else ())]

    def changed(self, new: Callable[[Formula], Formula]) -> "Integral":
        """With each formula replaced."""
        kernel = self.kernel and replace(
            self.kernel,
            scale=new(self.kernel.scale),
            exponent=self.kernel.exponent and new(self.kernel.exponent),
            drift=tuple(map(new, self.kernel.drift)),
        )
        return Integral(self.function, new(self.argument), kernel)

"""From the [kernels.*] tables to kernels, and what to tell the user about them."""

from collections.abc import Callable, Iterator
from typing import Any

from rdforest.case.case import Problem
from rdforest.case.schema import KernelTable
from rdforest.errors import InputError
from rdforest.model.formula import Formula
from rdforest.model.integrals import Kernel
from rdforest.model.parser import RESERVED_FUNCTIONS
from rdforest.model.tokens import NAME

# A kernel of this width, in cells, has 10% too much variance once it is integrated over them.
_NARROW = 0.9


def kernel_entries(name: str, table: KernelTable, axes: int) -> dict[str, Any]:
    """Its sizes as written, by key. A drift along y is passed over in 1D, as a velocity is."""
    if not NAME.fullmatch(name) or name in RESERVED_FUNCTIONS:
        remedy = "Use letters, digits and _, and not the name of a function."
        raise InputError(f"{name!r} cannot name a kernel", remedy)
    for key in ("shape", "scale", *["exponent"] * (table.shape == "power")):
        if getattr(table, key) is None:
            remedy = 'Add it, as in shape = "power", scale = 2, exponent = 3.'
            raise InputError("is missing", remedy, f"kernels.{name}.{key}")
    drift = [0] * axes if table.drift is None else table.drift
    drift = drift if isinstance(drift, list) else [drift]
    if len(drift) < axes:
        cause = "has one entry, and the grid has two axes"
        raise InputError(cause, "Give [along x, along y].", f"kernels.{name}.drift")
    entries = {"scale": table.scale} | {f"drift[{k}]": drift[k] for k in range(axes)}
    return entries | ({"exponent": table.exponent} if table.shape == "power" else {})


def build_kernel(
    table: KernelTable, entries: dict[str, Any], formula: Callable[[Any, str], Formula]
) -> Kernel:
    sizes = {key: formula(text, key) for key, text in entries.items()}
    scale, exponent = sizes.pop("scale"), sizes.pop("exponent", None)
    return Kernel(str(table.shape), scale, exponent, (*sizes.values(),), table.outside == "stay")


def kernel_warnings(problem: Problem) -> Iterator[str]:
    start = problem.values_at(problem.schedule.start)
    widest = max((axis.spacing for axis in problem.grid.axes), default=0)
    for each in problem.active_integrals.values():
        if each.kernel and each.kernel.at(start).width < _NARROW * widest:
            yield (
                f"kernels.{each.function} is narrower than a cell, which is {widest:g} wide. It "
                "keeps its mass, but the distances moved are not reliable. Use smaller cells."
            )

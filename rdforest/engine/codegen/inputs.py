"""Lifting out of a kernel all that need not be computed in it."""

from collections.abc import Sequence
from dataclasses import dataclass

from rdforest.model.tree import Expr, depending_on, postorder, rewrite, symbol


@dataclass(frozen=True)
class Lifted:
    """Expressions of t, species w0, w1, …, constants c0, c1, … and fields p0, p1, …"""

    roots: list[Expr]
    constants: list[Expr]
    fields: list[Expr]


def lift(roots: Sequence[Expr], species: Sequence[str], axes: Sequence[str]) -> Lifted:
    """Replace each largest branch that is free of species and time by an input.

    Equal numbers get separate inputs: were they merged, changing one would change the source.
    """
    changing = depending_on([*species, "t"], *roots)
    spatial = depending_on(axes, *roots)
    order = [node for node in postorder(*roots) if node in changing]
    new = {n: symbol(f"w{species.index(n.name)}") for n in order if n.name in species}
    constants: list[Expr] = []
    fields: list[Expr] = []
    inputs: dict[Expr | str, Expr] = {}
    for node in [*(arg for parent in order for arg in parent.args), *roots]:
        if node in changing:
            continue
        identity = node.name or node
        if identity not in inputs:
            prefix, group = ("p", fields) if node in spatial else ("c", constants)
            inputs[identity] = symbol(f"{prefix}{len(group)}")
            group.append(node)
        new[node] = inputs[identity]
    return Lifted(rewrite(roots, new), constants, fields)

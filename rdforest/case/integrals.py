"""Turning calls of kernels, total(), mean() and cell_area() into symbols and numbers."""

from collections.abc import Mapping
from typing import Any, Protocol

from rdforest.case.kernels import build_kernel, kernel_entries
from rdforest.case.schema import KernelTable
from rdforest.errors import blame
from rdforest.grid.grid import Grid
from rdforest.model.draws import has_draws
from rdforest.model.formula import Formula
from rdforest.model.integrals import PREFIX, Integral, Kernel
from rdforest.model.parser import CALL, CELL_AREA
from rdforest.model.tree import Expr, names_in, postorder, rewrite, symbol


class Names(Protocol):
    """As Scope, which owns the table."""

    def parsed(self, text: Any, key: str) -> Expr: ...
    def expanded(self, tree: Expr, key: str, literal: bool) -> Expr: ...
    def worded(self, tree: Expr, text: object, key: str) -> Formula: ...
    def file_of(self, key: str) -> str: ...
    def varies_in_space(self, name: str) -> bool: ...


class IntegralTable:
    """Calls that are written alike share one symbol. `called` are the kernels that have been."""

    def __init__(self, kernels: Mapping[str, KernelTable], grid: Grid, names: Names) -> None:
        self.kernels, self._grid, self._names = kernels, grid, names
        self.found: dict[str, Integral] = {}
        self.called: set[str] = set()
        self._symbols: dict[tuple[object, ...], Expr] = {}
        self._cell_area = Expr("number", value=float(grid.cell_size), name=CELL_AREA)
        self._entries = {}
        for name, table in kernels.items():
            with blame(key=f"kernels.{name}", file=names.file_of(f"kernels.{name}")):
                self._entries[name] = kernel_entries(name, table, len(grid.axes))

    def sizes_in(self, tree: Expr) -> list[Expr]:
        """Those of the kernels that a parsed tree calls."""
        called = {node.name for node in postorder(tree) if node.op == CALL} & self.kernels.keys()
        return [
            self._names.parsed(text, f"kernels.{name}.{key}")
            for name in sorted(called)
            for key, text in self._entries[name].items()
        ]

    def detached(self, tree: Expr, key: str, literal: bool) -> Expr:
        """A parsed tree without its calls. With no grid, each stands for its argument."""
        new: dict[Expr, Expr] = {}
        for node in (node for node in postorder(tree) if node.op == CALL):
            self.called.add(node.name)
            if node.name == CELL_AREA:
                new[node] = self._cell_area
                continue
            (argument,) = rewrite(node.args, new)
            new[node] = self._symbol(node, argument, key, literal) if self._grid.axes else argument
        return rewrite([tree], new)[0]

    def _symbol(self, call: Expr, argument: Expr, key: str, literal: bool) -> Expr:
        shape = (literal, *((node.op, node.name, node.value) for node in postorder(call)))
        if shape not in self._symbols:
            tree = self._names.expanded(argument, key, literal)
            formula = self._names.worded(tree, f"the argument of {call.name}()", key)
            kernel = self._kernel(call.name, literal) if call.name in self.kernels else None
            self._symbols[shape] = symbol(name := f"{PREFIX}{len(self.found)}")
            self.found[name] = Integral(call.name, formula, kernel)
        return self._symbols[shape]

    def _kernel(self, name: str, literal: bool) -> Kernel:
        def formula(text: Any, entry: str) -> Formula:
            tree = self._names.parsed(text, key := f"kernels.{name}.{entry}")
            size = self._names.worded(self._names.expanded(tree, key, literal), text, key)
            calls = any(node.op == CALL for node in postorder(tree))
            local = any(map(self._names.varies_in_space, names_in(size.tree)))
            if calls or local or has_draws(size.tree):
                raise size.error(
                    "must be the same in every cell",
                    "Use numbers, parameters and t. To let places differ in how much leaves or "
                    f"settles, write a*{name}(b*N), where a and b may be maps.",
                )
            return size

        return build_kernel(self.kernels[name], self._entries[name], formula)

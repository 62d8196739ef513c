"""Straight-line code in a loop over cells, in the language of jit/translate.py."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count

from rdforest.model.operations import OPERATIONS
from rdforest.model.tree import Expr, postorder

_CODE = {op: row.code for op, row in OPERATIONS.items()}
_INDENT = "    "


class Loop:
    """Names each distinct value once, and computes ahead of the loop what all cells share."""

    def __init__(self, special: Mapping[str, str] | None = None, prefix: str = "v") -> None:
        """`special` replaces the code of some operations."""
        self._code = _CODE | dict(special or {})
        self._ahead: list[str] = []
        self._inside: list[str] = []
        self._names: dict[str, str] = {}
        self._per_cell: set[str] = set()
        self._fresh = (f"{prefix}{index}" for index in count())

    def let(self, template: str, *operands: str, per_cell: bool = False) -> str:
        code = template.format(*operands)
        if code not in self._names:
            name = self._names[code] = next(self._fresh)
            if per_cell or not self._per_cell.isdisjoint(operands):
                self._per_cell.add(name)
            (self._inside if name in self._per_cell else self._ahead).append(f"{name} = {code}")
        return self._names[code]

    def load(self, pointer: str) -> str:
        return self.let("{}[i]", self.let(pointer), per_cell=True)

    def store(self, pointer: str, value: str) -> None:
        self.do(f"{self.let(pointer)}[i] = {value}")
        self._names.pop(f"{self.let(pointer)}[i]", None)

    def keep(self, reduction: str, value: str, pointer: str = "result") -> None:
        """The "sum", the "flags" or the "greatest" size of a value, over the cells."""
        self.do(f"keep_{reduction}({self.let(pointer)}, {value})")

    def do(self, statement: str) -> None:
        self._inside.append(statement)

    def variable(self, first: str) -> str:
        """A name that a branch may give another value."""
        self._per_cell.add(name := next(self._fresh))
        self.do(f"{name} = {first}")
        return name

    @contextmanager
    def only_if(self, test: str) -> Iterator[None]:
        """A branch that is skipped if the test fails in all the cells of a vector."""
        outer, known, self._inside = self._inside, set(self._names), []
        yield
        self._inside = [*outer, f"if {test}:", *indented(self._inside)]
        self._names = {
            code: name
            for code, name in self._names.items()
            if code in known or name not in self._per_cell
        }

    def total(self, terms: Sequence[str]) -> str:
        return self.let(" + ".join(["{}"] * len(terms)) or "0.0", *terms)

    def evaluate(self, roots: Sequence[Expr], names: Mapping[str, str]) -> list[str]:
        """Emit lifted expressions. `names` says what stands for t, the species and the fields."""
        known: dict[Expr, str] = {}
        for node in postorder(*roots):
            args = [known[arg] for arg in node.args]
            if node.op == "name":
                known[node] = names.get(node.name) or self.let(
                    f"at_address(constants, {int(node.name[1:])})[0]"
                )
            elif node.op == "number":
                known[node] = self.let(repr(node.value))
            elif node.op == "whole_power":
                known[node] = self._whole_power(args[0], int(node.value))
            else:
                known[node] = self.let(self._code[node.op], *args)
        return [known[root] for root in roots]

    def _whole_power(self, base: str, exponent: int) -> str:
        product = base
        for _ in range(abs(exponent) - 1):
            product = self.let("{} * {}", product, base)
        return product if exponent > 0 else self.let("1.0 / {}", product)

    def lines(self, order: str = "range") -> list[str]:
        return [*self._ahead, f"for i in {order}(n):", *indented(self._inside or ["None"])]


def indented(lines: Sequence[str]) -> list[str]:
    return [_INDENT + line for line in lines]


def function(arguments: str, lines: Sequence[str]) -> str:
    return "\n".join([f"def kernel({arguments}):", *indented(lines), ""])

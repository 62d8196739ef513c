"""What the passes over a block of cells share. The inputs are the species, then the fields."""

from collections.abc import Sequence

from rdforest.engine.codegen.inputs import Lifted
from rdforest.engine.codegen.linear import Matrix
from rdforest.engine.codegen.loop import Loop
from rdforest.engine.kernels.layout import FLUSH, GROUPS, RATE_ROUNDING, ROW, TINY
from rdforest.model.derivative import jacobian
from rdforest.model.operations import SINGULAR
from rdforest.model.switches import SHORTFALL
from rdforest.model.tree import ZERO, names_in, postorder


class BlockPass:
    def __init__(self, reactions: Lifted, nonnegative: Sequence[bool]) -> None:
        self.loop = Loop()
        self.let = self.loop.let
        self.reactions, self.nonnegative = reactions, nonnegative
        self.species = range(len(nonnegative))
        self.slides = f"w{2 * len(nonnegative) + 1}" in names_in(*reactions.roots)
        self.later = self.let("t + tau")

    def names(self, w: list[str], t: str) -> dict[str, str]:
        count = len(self.species)
        names = {f"p{k}": self.input(count + k) for k in range(len(self.reactions.fields))}
        # A sliding rate also reads the densities and the time at the start, and the step.
        values = [*w, *self.old(), "t", "tau"] if self.slides else w
        return names | {f"w{i}": value for i, value in enumerate(values)} | {"t": t}

    def rates(self, w: list[str], t: str) -> list[str]:
        return self.loop.evaluate(self.reactions.roots, self.names(w, t))

    def slopes(self, w: list[str]) -> Matrix:
        """The entries of the Jacobian at the end of the step that are not identically zero."""
        roots, slopes = self.reactions.roots, {}
        for i, row in enumerate(jacobian(roots, [f"w{j}" for j in self.species])):
            singular = any(node.op in SINGULAR for node in postorder(roots[i]))
            for j in (j for j in self.species if row[j] is not ZERO):
                (slope,) = self.loop.evaluate([row[j]], self.names(w, self.later))
                finite = "{0} if abs({0}) < math.inf else 0.0"
                slopes[i, j] = self.let(finite, slope) if singular else slope
        return slopes

    def rounding(self, slopes: Matrix, w: list[str]) -> list[str]:
        """No step can be more exact than the rounding of the terms that cancel in its rate."""
        terms = {place: self.let("abs({} * {})", s, w[place[1]]) for place, s in slopes.items()}
        rows = ([term for (k, _), term in terms.items() if k == i] for i in self.species)
        return [self.let(f"{RATE_ROUNDING} * {{}}", self.loop.total(row)) for row in rows]

    def landed(self, new: list[str]) -> list[str]:
        """A density that a sliding rate has aimed at 0 is put there."""
        if not self.slides:
            return new
        return self.each(
            f"0.0 if abs({{0}}) <= {2 * SHORTFALL} * abs({{1}}) else {{0}}", new, self.old()
        )

    def scales(self, new: list[str]) -> list[str]:
        return self.each("tolerance * maximum({}, abs({}))", self.sizes(self.old()), new)

    def judge(self, errors: list[str], allowed: list[str], rounding: list[str]) -> None:
        """Return the bits of the worst error, over what is allowed."""
        for each in self.each(f"{{}} / ({{}} + (tau * {{}} + {TINY}))", errors, allowed, rounding):
            self.loop.keep("greatest", each)

    def sizes(self, w: list[str]) -> list[str]:
        return [w[i] if self.nonnegative[i] else self.let("abs({})", w[i]) for i in self.species]

    def admissible(self, w: list[str]) -> str:
        """Whether all densities are finite, and none is negative that must not be."""
        tests = [self.let(f"{{}} >= {-FLUSH}", w[i]) for i in self.species if self.nonnegative[i]]
        return self.every([*tests, self.let("{} < math.inf", self.loop.total(self.sizes(w)))])

    def every(self, tests: list[str]) -> str:
        return self.let(" & ".join(["{}"] * len(tests)), *tests)

    def each(self, template: str, *operands: str | list[str]) -> list[str]:
        """The template for every species. An operand is one value for all, or a list."""
        return [
            self.let(template, *(each if isinstance(each, str) else each[i] for each in operands))
            for i in self.species
        ]

    def old(self) -> list[str]:
        return [self.input(i) for i in self.species]

    def input(self, index: int) -> str:
        return self.loop.load(f"at_address(integers_at(inputs, {index})[0], first)")

    def row(self, group: int, index: int) -> str:
        return f"at_address(work, {(GROUPS * index + group) * ROW})"

    def load(self, group: int) -> list[str]:
        return [self.loop.load(self.row(group, i)) for i in self.species]

    def store(self, group: int, values: list[str]) -> None:
        for i in self.species:
            self.loop.store(self.row(group, i), values[i])

"""The passes over a block of cells that solve the reaction step, Samarskaya's A.4:

    ŵ − στ f(ŵ, t + τ) = w + (1 − σ)τ f(w, t).

`start` sets up the right side and takes Newton's first iteration from ŵ = w, `iterate` finds the
next change, and `correct` estimates and removes the step's leading error. `screen` tells whether
an explicit step would be unstable. M is I − στ ∂f/∂w. The inputs are the species at the start
of the step, then the fields.
"""

from collections.abc import Sequence

from rdforest.engine.codegen.inputs import Lifted
from rdforest.engine.codegen.linear import Factors, Matrix
from rdforest.engine.codegen.loop import HEADER, Loop
from rdforest.engine.kernels.layout import CHANGE, GROUPS, KNOWN, NEW, ROW, TINY
from rdforest.model.derivative import ZERO, jacobian
from rdforest.model.tree import postorder

PASSES = ("start", "iterate", "correct", "screen")
_SIGNATURE = "i8(CPointer(i8), i8, i8, CPointer(f8), CPointer(f8), f8, f8, f8, f8)"
_ARGUMENTS = "inputs, first, n, work, constants, t, tau, sigma, tolerance"
# Operations whose derivative can be infinite or undefined where their value is not, as √w at 0.
_SINGULAR = {"^", "sqrt", "log", "ln", "log2", "log10", "asin", "acos", "hypot", "atan2"}
_LAST: dict[str, str] = {}


def newton_source(reactions: Lifted, nonnegative: Sequence[bool]) -> str:
    """The last is remembered, since writing it takes longer than a member of a study runs."""
    places = {node: index for index, node in enumerate(postorder(*reactions.roots))}
    nodes = [(n.op, n.name, n.value, [places[arg] for arg in n.args]) for n in places]
    key = repr((nodes, [places[n] for n in reactions.roots], len(reactions.fields), nonnegative))
    if (source := _LAST.get(key)) is None:
        source = HEADER
        for name in PASSES:
            each = _Pass(reactions, nonnegative)
            getattr(each, name)()
            source += each.loop.function(name, _SIGNATURE, _ARGUMENTS)
        _LAST.clear()
        _LAST[key] = source
    return source


class _Pass:
    def __init__(self, reactions: Lifted, nonnegative: Sequence[bool]) -> None:
        self.loop = Loop()
        self.let = self.loop.let
        self.reactions, self.nonnegative = reactions, nonnegative
        self.species = range(len(nonnegative))
        self.later, self.implicit = self.let("t + tau"), self.let("sigma * tau")

    def start(self) -> None:
        old = self.old()
        known = self.each(
            "{} + {} * {}", old, self.let("(1.0 - sigma) * tau"), self.rates(old, "t")
        )
        self.store(KNOWN, known)
        self.store(NEW, self.each("{} + {}", old, self.change(old, known)))

    def iterate(self) -> None:
        self.store(CHANGE, self.change(self.load(NEW), self.load(KNOWN)))

    def screen(self) -> None:
        """Below σ = 1/2 a step amplifies a decay that is faster than 2/((1 − 2σ)τ)."""
        for (i, j), slope in self.slopes(self.old()).items():
            if i == j:
                self.loop.flag(f"(2.0 * sigma - 1.0) * tau * {slope} > 2.0")

    def change(self, w: list[str], known: list[str]) -> list[str]:
        """Newton's correction to the iterate w."""
        residual = self.each(
            "{} - {} + {} * {}", known, w, self.implicit, self.rates(w, self.later)
        )
        return self.factors(self.slopes(w)).solve(residual)

    def correct(self) -> None:
        """The error is the step's defect under Simpson's rule, with a cubic's value midway.

        Both are filtered by M⁻¹, so that they stay bounded for stiff terms. At σ = 1/2 the
        corrected step is of third order and A-stable, and damps the stiffest terms to a third.
        """
        old, new = self.old(), self.load(NEW)
        first, last, slopes = self.rates(old, "t"), self.rates(new, self.later), self.slopes(new)
        factors = self.factors(slopes)
        bulge = factors.solve(self.each("0.125 * tau * ({} - {})", first, last))
        middle = self.rates(
            self.each("0.5 * ({} + {}) + {}", old, new, bulge), self.let("t + 0.5 * tau")
        )
        simpson = "{} - {} + {} * ({} + 4.0 * {} + {})"
        error = factors.solve(
            self.each(simpson, old, new, self.let("tau / 6.0"), first, middle, last)
        )
        corrected, worst = self.each("{} + {}", new, error), "0.0"
        for i in self.species:
            # No step can be more exact than the rounding of the terms that cancel in its rate.
            terms = [self.let("abs({} * {})", s, new[j]) for (k, j), s in slopes.items() if k == i]
            damping = self.let("max(1.0, abs({} * {}))", self.implicit, slopes.get((i, i), "0.0"))
            allowed = self.let(
                f"tolerance * max(abs({{}}), abs({{}})) * {{}} + 1e-14 * tau * {{}} + {TINY}",
                old[i], new[i], damping, self.loop.total(terms),
            )  # fmt: skip
            ratio = self.let("abs({}) * {} / {}", error[i], damping, allowed)
            self.loop.flag(f"not {ratio} < math.inf")
            worst = self.let("max({}, {})", worst, ratio)
            if self.nonnegative[i]:
                corrected[i] = self.let("{1} if {0} < 0.0 else {0}", corrected[i], new[i])
        self.loop.store(0, worst)
        self.store(NEW, corrected)

    def names(self, w: list[str], t: str) -> dict[str, str]:
        count = len(self.species)
        names = {f"p{k}": self.loop.input(count + k) for k in range(len(self.reactions.fields))}
        return names | {f"w{i}": w[i] for i in self.species} | {"t": t}

    def rates(self, w: list[str], t: str) -> list[str]:
        return self.loop.evaluate(self.reactions.roots, self.names(w, t))

    def slopes(self, w: list[str]) -> Matrix:
        """The entries of the Jacobian at the end of the step that are not identically zero."""
        roots, slopes = self.reactions.roots, {}
        for i, row in enumerate(jacobian(roots, [f"w{j}" for j in self.species])):
            singular = any(node.op in _SINGULAR for node in postorder(roots[i]))
            for j in (j for j in self.species if row[j] is not ZERO):
                (slope,) = self.loop.evaluate([row[j]], self.names(w, self.later))
                finite = "{0} if abs({0}) < math.inf else 0.0"
                slopes[i, j] = self.let(finite, slope) if singular else slope
        return slopes

    def factors(self, slopes: Matrix) -> Factors:
        matrix = {(i, i): "1.0" for i in self.species}
        for place, slope in slopes.items():
            matrix[place] = self.let("{} - {} * {}", matrix.get(place, "0.0"), self.implicit, slope)
        return Factors(self.loop, matrix, len(self.species))

    def each(self, template: str, *operands: str | list[str]) -> list[str]:
        """The template for every species. An operand is one value for all, or a list."""
        return [
            self.let(template, *(each if isinstance(each, str) else each[i] for each in operands))
            for i in self.species
        ]

    def old(self) -> list[str]:
        return [self.loop.input(i) for i in self.species]

    def row(self, group: int, index: int) -> int:
        return (1 + GROUPS * index + group) * ROW

    def load(self, group: int) -> list[str]:
        return [self.loop.load(self.row(group, i)) for i in self.species]

    def store(self, group: int, values: list[str]) -> None:
        for i in self.species:
            self.loop.store(self.row(group, i), values[i])

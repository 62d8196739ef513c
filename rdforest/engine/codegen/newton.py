"""The passes over a block of cells that solve the reaction step, Samarskaya's A.4:

    ŵ − στ f(ŵ, t + τ) = w + (1 − σ)τ f(w, t).

`start` sets up the right side and takes Newton's first iteration from ŵ = w, `iterate` takes
another and judges it, and `correct` estimates and removes the step's leading error.
M is I − στ ∂f/∂w.
"""

from collections.abc import Sequence

from rdforest.engine.codegen.inputs import Lifted
from rdforest.engine.codegen.linear import Factors, Matrix
from rdforest.engine.codegen.loop import HEADER, Loop
from rdforest.engine.kernels import layout
from rdforest.engine.kernels.layout import CHANGE, FLUSH, GROUPS, KNOWN, NEW, OLD, RATE, TINY
from rdforest.model.derivative import ZERO, jacobian
from rdforest.model.tree import postorder

_SIGNATURE = "i8(CPointer(f8), CPointer(f8), i8, f8, f8, f8, f8, f8, i8)"
_ARGUMENTS = "work, constants, n, t, tau, sigma, tolerance, guard, again"
# Operations whose derivative can be infinite or undefined where their value is not, as √w at 0.
_SINGULAR = {"^", "sqrt", "log", "ln", "log2", "log10", "asin", "acos", "hypot", "atan2"}


def newton_source(reactions: Lifted, nonnegative: Sequence[bool]) -> str:
    source = HEADER
    for write in (_Pass.start, _Pass.iterate, _Pass.correct):
        write(each := _Pass(reactions, nonnegative))
        source += each.loop.function(write.__name__, _SIGNATURE, _ARGUMENTS)
    return source


class _Pass:
    def __init__(self, reactions: Lifted, nonnegative: Sequence[bool]) -> None:
        self.loop = Loop()
        self.let = self.loop.let
        self.reactions, self.nonnegative = reactions, nonnegative
        self.species = range(len(nonnegative))
        self.later, self.implicit = self.let("t + tau"), self.let("sigma * tau")

    def start(self) -> None:
        old = self.load(OLD)
        rate = self.rates(old, "t")
        known = self.each("{} + {} * {}", old, self.let("(1.0 - sigma) * tau"), rate)
        slopes = self.slopes(old)
        new = self.each("{} + {}", old, self.change(old, known, slopes))
        self.store(RATE, rate)
        self.store(KNOWN, known)
        self.store(NEW, self.guarded(new, old))
        # Below σ = 1/2 a step amplifies a decay that is faster than 2/((1 − 2σ)τ).
        fastest = self.let("-2.0 / ((1.0 - 2.0 * sigma) * tau) if sigma < 0.5 else -math.inf")
        for i in (i for i in self.species if (i, i) in slopes):
            self.flag(layout.HOPELESS, f"{slopes[i, i]} < {fastest}")

    def iterate(self) -> None:
        w = self.load(NEW)
        self.store(CHANGE, self.change(w, self.load(KNOWN), self.slopes(w)))
        # Two short loops keep the processor busier than one long chain of dependent operations.
        self.loop.next_loop()
        old, w, change = self.load(OLD), self.load(NEW), self.load(CHANGE)
        new = self.each("{} + {}", w, change)
        weights = self.each(f"1.0 / (abs({{}}) + abs({{}}) + {TINY})", new, old)
        size = self.loop.total(self.each("abs({}) * {}", change, weights))
        first = self.loop.total(self.each("abs({} - {}) * {}", w, old, weights))
        before = self.let("min({} if again else {}, 1.0)", self.loop.load(0), first)
        self.loop.store(0, size)
        # Newton's method squares its error, so what is left is about size·(size/before)².
        left = f"({size} * {size} * {size} > tolerance * {before} * {before})"
        self.flag(layout.UNCONVERGED, f"({size} > tolerance) & {left}")
        self.flag(layout.HOPELESS, f"not {size} < math.inf")
        new = self.guarded(self.flushed(new), w)
        for i in (i for i in self.species if self.nonnegative[i]):
            self.flag(layout.NEGATIVE, f"{new[i]} < 0.0")
        self.store(NEW, new)

    def change(self, w: list[str], known: list[str], slopes: Matrix) -> list[str]:
        """Newton's correction to the iterate w."""
        residual = self.each(
            "{} - {} + {} * {}", known, w, self.implicit, self.rates(w, self.later)
        )
        return self.factors(slopes).solve(residual)

    def guarded(self, new: list[str], w: list[str]) -> list[str]:
        """A guard holds iterates above zero, so that they can only settle on a positive root."""
        floor = self.let("0.0 if guard > 0.0 else -math.inf")
        held = "guard * {1} if {0} < {2} else {0}"
        return [
            self.let(held, new[i], w[i], floor) if self.nonnegative[i] else new[i]
            for i in self.species
        ]

    def correct(self) -> None:
        """The error is the step's defect under Simpson's rule, with a cubic's value midway.

        Both are filtered by M⁻¹, so that they stay bounded for stiff terms. At σ = 1/2 the
        corrected step is of third order and A-stable, and damps the stiffest terms to a third.
        """
        old, new, first = self.load(OLD), self.load(NEW), self.load(RATE)
        last, slopes = self.rates(new, self.later), self.slopes(new)
        factors = self.factors(slopes)
        bulge = factors.solve(self.each("0.125 * tau * ({} - {})", first, last))
        middle = self.rates(
            self.each("0.5 * ({} + {}) + {}", old, new, bulge), self.let("t + 0.5 * tau")
        )
        simpson = "{} - {} + {} * ({} + 4.0 * {} + {})"
        error = factors.solve(
            self.each(simpson, old, new, self.let("tau / 6.0"), first, middle, last)
        )
        corrected, worst = self.flushed(self.each("{} + {}", new, error)), "0.0"
        for i in self.species:
            # No step can be more exact than the rounding of the terms that cancel in its rate.
            terms = [self.let("abs({} * {})", s, new[j]) for (k, j), s in slopes.items() if k == i]
            damping = self.let("max(1.0, abs({} * {}))", self.implicit, slopes.get((i, i), "0.0"))
            allowed = self.let(
                f"tolerance * max(abs({{}}), abs({{}})) * {{}} + 1e-14 * tau * {{}} + {TINY}",
                old[i], new[i], damping, self.loop.total(terms),
            )  # fmt: skip
            ratio = self.let("abs({}) * {} / {}", error[i], damping, allowed)
            self.flag(layout.HOPELESS, f"not {ratio} < math.inf")
            worst = self.let("max({}, {})", worst, ratio)
            if self.nonnegative[i]:
                corrected[i] = self.let("{1} if {0} < 0.0 else {0}", corrected[i], new[i])
        self.loop.store(0, worst)
        self.store(NEW, corrected)

    def names(self, w: list[str], t: str) -> dict[str, str]:
        fields = (self.row(GROUPS, k) for k in range(len(self.reactions.fields)))
        names = {f"p{k}": self.loop.load(row) for k, row in enumerate(fields)}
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

    def flushed(self, values: list[str]) -> list[str]:
        return self.each(f"0.0 if abs({{0}}) < {FLUSH} else {{0}}", values)

    def flag(self, bit: int, condition: str) -> None:
        self.loop.inside.append(f"flags |= {bit} * ({condition})")

    def row(self, group: int, index: int) -> int:
        return layout.row_of(group, index, len(self.species))

    def load(self, group: int) -> list[str]:
        return [self.loop.load(self.row(group, i)) for i in self.species]

    def store(self, group: int, values: list[str]) -> None:
        for i in self.species:
            self.loop.store(self.row(group, i), values[i])

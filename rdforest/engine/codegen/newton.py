"""The passes over a block of cells that solve the reaction step, Samarskaya's A.4:

    ŵ − στ f(ŵ, t + τ) = w + (1 − σ)τ f(w, t).

M is I − στ ∂f/∂w.
"""

from rdforest.engine.codegen.block import BlockPass
from rdforest.engine.codegen.linear import Factors, Matrix
from rdforest.engine.kernels.layout import (
    CHANGE,
    KNOWN,
    NEW,
    OUT_OF_BOUNDS,
    TINY,
    UNCONVERGED,
)


class Newton(BlockPass):
    @property
    def implicit(self) -> str:
        return self.let("sigma * tau")

    def start(self) -> None:
        """Set up the right side, and take the first iteration from ŵ = w."""
        old = self.old()
        known = self.each(
            "{} + {} * {}", old, self.let("(1.0 - sigma) * tau"), self.rates(old, "t")
        )
        self.store(KNOWN, known)
        self.store(NEW, self.each("{} + {}", old, self.change(old, known)))

    def iterate(self) -> None:
        """Converged means that each change is within the tolerance, beside its density."""
        w = self.load(NEW)
        change = self.change(w, self.load(KNOWN))
        new = self.each("{} + {}", w, change)
        self.store(CHANGE, change)
        self.store(NEW, self.landed(new))
        allowed = self.each(
            f"tolerance * ({{}} + {{}}) + tolerance * {TINY}",
            self.sizes(new),
            self.sizes(self.old()),
        )
        small = self.every(self.each("abs({}) <= {}", change, allowed))
        self.loop.keep("flags", f"0 if {small} else {UNCONVERGED}")
        self.loop.keep("flags", f"0 if {self.admissible(new)} else {OUT_OF_BOUNDS}")

    def screen(self) -> None:
        """Below σ = 1/2 a step amplifies a decay that is faster than 2/((1 − 2σ)τ)."""
        for (i, j), slope in self.slopes(self.old()).items():
            if i == j:
                self.loop.keep("flags", f"(2.0 * sigma - 1.0) * tau * {slope} > 2.0")

    def correct(self) -> None:
        """Estimate the step's leading error, and remove it.

        The error is the step's defect under Simpson's rule, with a cubic's value midway. Both
        are filtered by M⁻¹, so that they stay bounded for stiff terms. At σ = 1/2 the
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
        own = [slopes.get((i, i), "0.0") for i in self.species]
        damping = self.each("maximum(1.0, abs({} * {}))", self.implicit, own)
        damped, allowed = (
            self.each("{} * {}", each, damping) for each in (error, self.scales(new))
        )
        self.judge(damped, allowed, self.rounding(slopes, new))
        corrected = self.each("{} + {}", new, error)
        for i in (i for i in self.species if self.nonnegative[i]):
            corrected[i] = self.let("{1} if {0} < 0.0 else {0}", corrected[i], new[i])
        self.store(NEW, self.landed(corrected))

    def change(self, w: list[str], known: list[str]) -> list[str]:
        """Newton's correction to the iterate w."""
        residual = self.each(
            "{} - {} + {} * {}", known, w, self.implicit, self.rates(w, self.later)
        )
        return self.factors(self.slopes(w)).solve(residual)

    def factors(self, slopes: Matrix) -> Factors:
        matrix = {(i, i): "1.0" for i in self.species}
        for place, slope in slopes.items():
            matrix[place] = self.let("{} - {} * {}", matrix.get(place, "0.0"), self.implicit, slope)
        return Factors(self.loop, matrix, len(self.species))

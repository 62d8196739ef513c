"""An explicit reaction step of fifth order, with its error: the pair of Dormand and Prince."""

from collections.abc import Sequence

from rdforest.engine.codegen.block import BlockPass
from rdforest.engine.kernels.layout import CHANGE, KNOWN, NEW
from rdforest.model.switches import branches

# The last stage is the result.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


class RungeKutta(BlockPass):
    def explicit(self) -> None:
        old = new = self.old()
        tests = branches(self.reactions.roots, ["t", *(f"w{i}" for i in self.species)])
        rates = [self.rates(old, "t")]
        first, changes = self.loop.evaluate(tests, self.names(old, "t")), []
        for weights, share in zip(_STAGES, _TIMES, strict=True):
            new, t = self.weighted(weights, rates, old), self.let(f"t + {share!r} * tau")
            rates.append(self.rates(new, t))
            taken = zip(first, self.loop.evaluate(tests, self.names(new, t)), strict=True)
            changes += [self.let("{} != {}", *pair) for pair in taken]
        errors = self.weighted(_ERROR, rates, ["0.0"] * len(old))
        # The pair's own estimate runs low for long steps, and can be small by chance. So it gets
        # a tenth of the tolerance, and the trapezoid rule must roughly agree as well.
        defects = self.each("{} - {} - 0.5 * tau * ({} + {})", new, old, rates[0], rates[-1])
        weight = self.let("0.5 * pow(tolerance, 0.4)")
        worst = self.each("10.0 * abs({}) + {} * abs({})", errors, weight, defects)
        if changes:
            # Across a jump or a corner the step is of low order. How far the rates stray from a
            # straight line then bounds its error.
            broken = self.let(" | ".join(["{}"] * len(changes)), *changes)
            for k in (2, 3):
                line = f"{1 - _TIMES[k - 1]!r} * {{}} + {_TIMES[k - 1]!r} * {{}}"
                strays = self.each(f"tau * abs({line} - {{}})", rates[0], rates[-1], rates[k])
                worst = self.each("{} + ({} if {} else 0.0)", worst, strays, broken)
        worst[0] = self.let("{} if {} else math.inf", worst[0], self.admissible(new))
        self.judge(worst, self.scales(new), self.load(KNOWN))
        self.store(NEW, self.landed(new))
        self.store(CHANGE, errors)

    def stiffness(self) -> None:
        """What a step that has missed needs to know from the Jacobian.

        Leaves the rounding of the rates, and returns the bits of the fastest rate of decay.
        """
        slopes = self.slopes(self.old())
        self.store(KNOWN, self.rounding(slopes, self.old()))
        own = [self.let("minimum({}, 0.0)", slope) for (i, j), slope in slopes.items() if i == j]
        self.loop.keep("greatest", self.loop.total(own))

    def weighted(
        self, weights: Sequence[float], rates: list[list[str]], base: list[str]
    ) -> list[str]:
        """base + τ Σ weight·rate"""
        pairs = zip(weights, rates, strict=True)
        terms = [(self.let(f"{weight!r} * tau"), each) for weight, each in pairs if weight]
        operands = (operand for term in terms for operand in term)
        return self.each("{}" + " + {} * {}" * len(terms), base, *operands)

"""What the parts of a split step need to know of it."""

from typing import NamedTuple


class Step(NamedTuple):
    """From t to t + τ, within the split step whose middle is `middle`.

    `refinement` is the number of parts into which a step was cut to estimate its error. Substeps
    must shrink as much, or the estimate would not see theirs.
    """

    t: float
    tau: float
    middle: float
    refinement: int

    def parts(self, count: int) -> list["Step"]:
        tau = self.tau / count
        return [Step(self.t + k * tau, tau, self.middle, self.refinement) for k in range(count)]

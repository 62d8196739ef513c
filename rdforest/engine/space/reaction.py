"""The reaction term."""

from rdforest.engine.space.term import Flow, Term


class Reaction(Term):
    """dw/dt = f(t, x, w), at the centre of each cell of the habitat."""

    def flows(self) -> list[Flow]:
        rate = self.problem.switched.rates[self.own]
        return [Flow(self.mesh.cells, self.mesh.at(rate, 0), None, 0)]

"""Flows in which a change of density travels otherwise than the wind does.

With a velocity such as 1 − w, or a carrier that falls as w rises, disturbances can run against
the wind, and upwinding by the wind alone is unstable. The limited scheme then adds the flux
α(w_low − w_high)/2 between the two limited values at a face, as Rusanov's does, where α bounds the
difference between the two speeds. That is of third order where the field is smooth.
"""

from rdforest.engine.codegen.faces import drift
from rdforest.engine.context import Context
from rdforest.engine.state import State
from rdforest.engine.transport.fields import Field
from rdforest.model.derivative import ZERO, derivative
from rdforest.model.tree import apply, symbol


class Crowding:
    def __init__(self, context: Context, own: int, index: int, where: int) -> None:
        species = context.problem.model.species[own]
        # The velocity and the attraction's strength, without its goal.
        speeds, goal = (
            [*species.velocity[index : index + 1], *species.attraction[:1]],
            species.attraction[1:],
        )
        carrier = species.carrier.tree if species.carrier else symbol(species.name)
        slopes, terms = [derivative(each.tree, species.name) for each in speeds], []
        if any(slope is not ZERO for slope in slopes):
            terms.append(
                [
                    each.derived(apply("*", slope, carrier))
                    for each, slope in zip(speeds, slopes, strict=True)
                ]
            )
        if speeds and species.carrier and (slope := derivative(carrier, species.name)) is not ZERO:
            falling = apply("-", apply("abs", slope), slope)
            terms.append([each.derived(apply("*", falling, each.tree)) for each in speeds])
        self.fields = [Field(context, [*each, *goal], drift, where, own) for each in terms]

    def drift(self, state: State, t: float) -> float:
        """α/2Δ. A face has the mean of its two cells, which may be half the greater."""
        for field in self.fields:
            field.update(state, t)
        return 2 * sum(field.largest for field in self.fields)

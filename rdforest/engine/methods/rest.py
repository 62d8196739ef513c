"""What stands in for every method when nothing happens between events."""

from collections.abc import Iterator

from rdforest.engine.context import Context
from rdforest.engine.methods.method import Method
from rdforest.engine.space.reaction import Reaction
from rdforest.engine.state import State


class Rest(Method):
    """dw/dt = 0, which takes no steps and compiles nothing."""

    order = error_order = 1

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.controls_error, self.substeps, self.stability_varies = True, 0, False

    def advance(
        self, state: State, start: float, end: float, count: int, refinement: int
    ) -> Iterator[float]:
        yield end


def is_at_rest(context: Context) -> bool:
    species = context.problem.model.species
    terms = context.operator.terms([True for _ in species])
    return all(each.reaction.is_zero for each in species) and not any(
        each.acting for each in terms if not isinstance(each, Reaction)
    )

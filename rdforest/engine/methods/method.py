"""The protocol between a method and the time loop."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar

from rdforest.engine.context import Context
from rdforest.engine.state import State


class Checkpointed:
    """`checkpoint_fields` name the numbers that it carries from one record to the next."""

    checkpoint_fields: ClassVar[tuple[str, ...]] = ()

    def checkpoint(self) -> dict[str, float]:
        return {name: float(getattr(self, name)) for name in self.checkpoint_fields}

    def restore(self, checkpoint: Mapping[str, float]) -> None:
        """A field that the checkpoint lacks keeps its first value."""
        for name in checkpoint.keys() & self.checkpoint_fields:
            setattr(self, name, type(getattr(self, name))(checkpoint[name]))


class Method(Checkpointed):
    """A way to advance the state. A subclass gives `order`, `step` and `attempt`.

    A step ends with finite densities, none negative that must not be, or raises SimulationError.
    It depends on the state and the checkpoint alone, and not on the number of threads.
    """

    order: int
    # The error of an attempt goes as its length to this power.
    error_order: int
    # Whether steps should end on the corners of functions of time, such as max(sin(t), 0).
    needs_smooth_forcing: ClassVar[bool] = False
    checkpoint_fields: ClassVar[tuple[str, ...]] = (
        "reaction_retries",
        "transport_retries",
        "restarted",
        "watched_step",
    )

    def __init__(self, context: Context) -> None:
        self.context, self.problem = context, context.problem
        # Steps that were redone in a safer way.
        self.reaction_retries = self.transport_retries = 0
        # Whether the state or the forcing has jumped since the last step.
        self.restarted = True
        # The longest adaptive step within which a condition is unlikely to come and go.
        self.watched_step = math.inf
        # Whether `stable_step` can change between two stops.
        self.stability_varies = True
        # Whether `advance` holds the tolerance itself, and how many steps its last one stood for.
        self.controls_error, self.substeps = False, 1
        # Why another method would do better from here on, if it would.
        self.objection = ""

    def prepare(self, state: State, t: float) -> None:
        """Compile what the first step will need, and fill its arrays."""

    def stable_step(self, state: State, t: float) -> float:
        """The longest step that may be taken from this state."""
        return math.inf

    def advised_step(self) -> float:
        """The longest adaptive step that is worth an attempt, from how the last ones went."""
        return math.inf

    def step(self, state: State, t: float, tau: float) -> None:
        """Advance the state in place from t to t + τ."""
        raise NotImplementedError

    def advance(
        self, state: State, start: float, end: float, count: int, refinement: int
    ) -> Iterator[float]:
        """Take `count` equal steps, each in `refinement` parts, and yield the time after each part.

        Only the last state need be a whole one.
        """
        tau = (end - start) / (count * refinement)
        for index in range(count * refinement):
            self.step(state, start + index * tau, tau)
            yield start + index * tau + tau

    def steps_per_attempt(self, proposal: float, longest: float) -> int:
        """How many steps of the proposed length the next attempt should cover."""
        return 1

    def attempt(self, state: State, trial: State, t: float, end: float, count: int) -> list[float]:
        """Put the state at `end` in `trial`. Returns each species' error, over what is allowed.

        The errors are infinite if the trial is not admissible, but a shorter one may be.
        """
        raise NotImplementedError

    def worst_cell(self, trial: State, species: int) -> int:
        """Where the last attempt's error was greatest."""
        raise NotImplementedError

    def accept(self, trial: State, tau: float, count: int) -> int:
        """Finish an attempt of length τ that is kept. Returns the steps that it stands for."""
        self.restarted = False
        return count

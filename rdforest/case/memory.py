"""Refusing work that cannot fit in memory, before any of it is allocated."""

from rdforest.case.case import Problem
from rdforest.errors import InputError
from rdforest.resources import free_memory


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} TB"


def working_bytes(problem: Problem) -> int:
    """An estimate of the arrays that a run holds at its peak."""
    species, axes = problem.model.species, set(problem.grid.local)
    copies = 1 + problem.scheme.high_order if problem.schedule.step else 3
    copies = copies if problem.scheme.method == "splitting" else 6
    spatial = [
        formula
        for each in species
        for formula in (each.reaction, *each.transport)
        if formula.variables & axes
    ]
    copies += any(event.condition for event in problem.events)
    # Coefficients at faces, and the stages of a step.
    masked = problem.grid.mask is not None
    varying = sum(
        bool(each.reads or each.velocity or each.carrier or (masked and each.mobile))
        for each in species
    )
    # Setting up takes a few fields more, and so does the solver's scratch space in 1D.
    fields = (
        copies * len(species)
        + 8 * varying
        + 2 * len(spatial)
        + 2 * len(problem.grid.layers)
        + 3 * len(problem.grid.changing)
        # The padded arrays of an FFT.
        + 16 * any(each.kernel for each in problem.model.integrals.values())
        + (8 if len(problem.grid.axes) == 1 else 3)
    )
    return int(8 * fields) * problem.grid.size


def require_memory(size: int, what: str, remedy: str, key: str) -> None:
    if size > 1_000_000 and size > (available := free_memory()):
        raise InputError(
            f"{what} would need {size_text(size)} of memory, and {size_text(available)} is free",
            remedy,
            key,
        )

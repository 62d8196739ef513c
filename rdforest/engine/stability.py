"""Naming, before a run starts, a step that the scheme cannot hold."""

import math

import numpy as np

from rdforest.arrays import Value
from rdforest.case.case import Problem
from rdforest.case.checks import in_bands
from rdforest.errors import InputError
from rdforest.grid.grid import within
from rdforest.model.derivative import jacobian
from rdforest.model.evaluate import evaluate
from rdforest.model.model import Species


def check_step(problem: Problem) -> None:
    step, sigma = problem.schedule.step, problem.scheme.sigma
    # Transport through a carrier chooses its own substeps.
    diffusing = [each for each in problem.model.species if each.mobile and not each.carrier]
    # The initial fields take time on a large grid, and most diffusivities do not read them.
    living = any(not each.reads.isdisjoint(problem.model.names) for each in diffusing)
    values = problem.initial_values() if living else problem.values_at(problem.schedule.start)
    rates = {each: _diffusion_rate(problem, each, values) for each in diffusing}
    _check_rounding(problem, rates)
    if step is None or sigma >= 0.5:
        return
    limits = {"the reactions at the start": _reaction_limit(problem)}
    for species, rate in rates.items():
        limits[f"the diffusion of {species.name}"] = (
            2 / ((1 - 2 * sigma) * rate) if rate else math.inf
        )
    cause, limit = min(limits.items(), key=lambda item: item[1])
    if step > limit * (1 + 1e-9):
        # Near the limit a decay overshoots zero, so suggest a step that keeps (1 − σ)τ|λ| < 1.
        smooth = 0.9 * limit * (0.5 - sigma) / (1 - sigma)
        unit = 10.0 ** (math.floor(math.log10(smooth)) - 1)
        raise InputError(
            f"a step of {step:g} is unstable at sigma = {sigma:g}: "
            f"the limit for {cause} is {limit:.4g}",
            f"Use step = {math.floor(smooth / unit) * unit:.2g}, "
            "or sigma = 0.5, which is stable at any step.",
            "time.step",
            problem.file,
        )


def _diffusion_rate(problem: Problem, species: Species, values: dict[str, Value]) -> float:
    pairs = zip(problem.grid.axes, species.diffusivity, strict=False)
    return sum(
        4 * float(evaluate(within(problem.grid, d.tree), values).max()) / axis.spacing**2
        for axis, d in pairs
    )


def _check_rounding(problem: Problem, rates: dict[Species, float]) -> None:
    """The solver's rounding errors grow with Dτ/Δ², and in 2D with its square.

    Adaptive steps shorten where rounding shows.
    """
    schedule = problem.schedule
    most = (1e10, 1e6)[len(problem.grid.axes) > 1] if schedule.step else 1e12
    interval = float(np.diff(schedule.times).max())
    longest = min(schedule.step or schedule.max_step, interval)
    for species, rate in rates.items():
        if (ratio := rate * longest / 4) > most:
            raise InputError(
                f"is so large that Dτ/Δx² is {ratio:.2g}, and rounding would spoil the result",
                "Check its units. A far smaller value mixes the grid just as well in one step.",
                species.diffusivity[0].key,
                problem.file,
            )


def _reaction_limit(problem: Problem) -> float:
    """From the fastest decay among the eigenvalues of the Jacobian, in any cell."""
    model, fastest = problem.model, 0.0
    slopes = jacobian(
        [within(problem.grid, each.reaction.tree) for each in model.species], model.names
    )
    for values in in_bands(
        problem.integrals.added(problem.initial_values(), model.coupling), problem.grid.shape
    ):
        entries = np.broadcast_arrays(*(evaluate(slope, values) for row in slopes for slope in row))
        matrices = np.stack(entries, axis=-1).reshape(-1, len(slopes), len(slopes))
        matrices = np.nan_to_num(matrices, posinf=0.0, neginf=0.0)
        fastest = max(fastest, -np.linalg.eigvals(matrices).real.min())
    return 2 / ((1 - 2 * problem.scheme.sigma) * fastest) if fastest > 0 else math.inf

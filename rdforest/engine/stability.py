"""Naming, before a run starts, a step that a scheme with σ < 1/2 cannot hold."""

import math

import numpy as np

from rdforest.case.case import Problem
from rdforest.case.checks import in_bands
from rdforest.errors import InputError
from rdforest.model.derivative import jacobian
from rdforest.model.evaluate import evaluate
from rdforest.model.model import Species


def check_step(problem: Problem) -> None:
    step, sigma = problem.schedule.step, problem.scheme.sigma
    if step is None or sigma >= 0.5:
        return
    limits = {"the reactions at the start": _reaction_limit(problem)}
    for species in problem.model.species:
        # Transport through a carrier chooses its own substeps.
        if species.mobile and not species.carrier:
            limits[f"the diffusion of {species.name}"] = _diffusion_limit(problem, species)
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


def _diffusion_limit(problem: Problem, species: Species) -> float:
    values, pairs = (
        problem.initial_values(),
        zip(problem.grid.axes, species.diffusivity, strict=False),
    )
    fastest = sum(4 * float(evaluate(d.tree, values).max()) / axis.spacing**2 for axis, d in pairs)
    return 2 / ((1 - 2 * problem.scheme.sigma) * fastest) if fastest > 0 else math.inf


def _reaction_limit(problem: Problem) -> float:
    """From the fastest decay among the eigenvalues of the Jacobian, in any cell."""
    model, fastest = problem.model, 0.0
    slopes = jacobian([each.reaction.tree for each in model.species], model.names)
    for values in in_bands(problem.initial_values(), problem.grid.shape):
        entries = np.broadcast_arrays(*(evaluate(slope, values) for row in slopes for slope in row))
        matrices = np.stack(entries, axis=-1).reshape(-1, len(slopes), len(slopes))
        matrices = np.nan_to_num(matrices, posinf=0.0, neginf=0.0)
        fastest = max(fastest, -np.linalg.eigvals(matrices).real.min())
    return 2 / ((1 - 2 * problem.scheme.sigma) * fastest) if fastest > 0 else math.inf

"""Naming, before a run starts, a step that a scheme with σ < 1/2 cannot hold."""

import math

import numpy as np

from rdforest.case.case import Problem
from rdforest.case.checks import in_bands
from rdforest.engine.diffusion import stable_step
from rdforest.engine.faces import AxisDiffusion
from rdforest.errors import InputError
from rdforest.model.derivative import jacobian
from rdforest.model.evaluate import evaluate


def check_step(problem: Problem) -> None:
    step, sigma = problem.schedule.step, problem.scheme.sigma
    if step is None or sigma >= 0.5:
        return
    limits = {"the reactions at the start": _reaction_limit(problem)}
    for species in (each for each in problem.model.species if each.mobile):
        axes = [AxisDiffusion(problem, species, i) for i in range(len(problem.grid.axes))]
        limits[f"the diffusion of {species.name}"] = stable_step(
            axes, sigma, problem.schedule.start
        )
    cause, limit = min(limits.items(), key=lambda item: item[1])
    if step > limit * (1 + 1e-9):
        unit = 10.0 ** (math.floor(math.log10(0.9 * limit)) - 1)
        raise InputError(
            f"a step of {step:g} is unstable at sigma = {sigma:g}: "
            f"the limit for {cause} is {limit:.4g}",
            f"Use step = {math.floor(0.9 * limit / unit) * unit:.2g}, "
            "or sigma = 0.5, which is stable at any step.",
            "time.step",
            problem.file,
        )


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

"""The bifurcation diagram of one parameter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rdforest.analysis.bifurcation.branches import Branch, Steady
from rdforest.analysis.bifurcation.family import Family, Point
from rdforest.analysis.bifurcation.periodic import Periodic


@dataclass(frozen=True)
class Diagram:
    family: Family
    points: list[Point]
    branches: list[Branch]
    notes: list[str]


def find_diagram(
    family: Family, samples: int, progress: Callable[[float], None], doublings: int = 3
) -> Diagram:
    """States are sought at `samples` values. A period is followed through `doublings`."""
    # Off round values, at which a model is apt to be degenerate.
    shares = np.linspace(0.0031, 0.9957, samples)
    steady = Steady(family, shares).find()
    progress(0.4)
    periodic = Periodic(family, steady.points, doublings).find(
        shares[:: (samples - 1) // 2], lambda share: progress(0.4 + 0.6 * share)
    )
    points = sorted(periodic.points, key=lambda each: each.parameters[0])
    return Diagram(
        family, points, steady.branches + periodic.branches, steady.notes + periodic.notes
    )

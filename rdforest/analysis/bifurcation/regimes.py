"""What happens in the long run at one choice of the parameters, in words."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from rdforest.analysis.cycles.fate import fates
from rdforest.analysis.uniform.kinetics import Kinetics
from rdforest.analysis.uniform.states import Equilibrium, find_states


class Regime(NamedTuple):
    """With a `threshold`, everything dies out from low densities."""

    name: str
    threshold: bool = False

    @property
    def label(self) -> str:
        return self.name + ", above a threshold" * (self.threshold and self.name != "threshold")


def regime_of(kinetics: Kinetics) -> Regime:
    """From the stable states, and from where a nudge leads away from each unstable one."""
    states, word = find_states(kinetics).found, kinetics.problem.model.community
    living = not kinetics.signed.all()
    stable = [each for each in states if each.stable or _fades(each)]
    alive = [each for each in stable if each.state.any() or not living]
    threshold, outcomes = len(alive) < len(stable), fates(kinetics, states)
    kinds = {fate.kind for fate in outcomes}
    if "cycle" in kinds:
        return Regime("cycles or a steady state" if alive else "cycles", threshold)
    if "irregular" in kinds and not alive:
        return Regime("irregular motion", threshold)
    if len(alive) > 1:
        return Regime(f"{len(alive)} stable states", threshold)
    if alive:
        return _steady(kinetics, alive[0], threshold, living)
    if any(_invaded(kinetics, each) for each in states) and (threshold or "singular" in kinds):
        return Regime("collapse after invasion")
    if threshold:
        return Regime(f"no {word}" if word else "extinction")
    if "singular" in kinds:
        return Regime("collapse")
    return Regime("unbounded growth" if "unbounded" in kinds else "no stable state")


def _fades(state: Equilibrium) -> bool:
    """Under competition alone, an absent species has a growth rate of exactly 0."""
    return state.type == "degenerate" and not state.state.any()


def _steady(kinetics: Kinetics, state: Equilibrium, threshold: bool, living: bool) -> Regime:
    absent = list(compress(kinetics.species, (state.state == 0) & kinetics.self_made))
    several = living and len(state.state) > 1 and kinetics.self_made.any()
    if several and not absent:
        return Regime("coexistence", threshold)
    if threshold:
        return Regime("threshold", threshold)
    if several:
        return Regime(" and ".join(f"{each.long_name or each.name}-free" for each in absent))
    return Regime(kinetics.problem.model.community or "one stable state")


def _invaded(kinetics: Kinetics, state: Equilibrium) -> bool:
    """Whether it is stable among its own species, and gives way to another."""
    present = state.state != 0
    if state.stable is not False or not present.any():
        return False
    own = kinetics.slopes_at(state.state)[np.ix_(present, present)]
    return bool(np.linalg.eigvals(own).real.max() < 0)

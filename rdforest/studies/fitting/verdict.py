"""What to tell the user about a fit: which values the data leave open, and what else is amiss."""

from collections.abc import Iterator, Sequence

import numpy as np

from rdforest.arrays import Array
from rdforest.studies.fitting.misfit import Optimum
from rdforest.studies.fitting.setup import Setup
from rdforest.studies.fitting.uncertainty import Linearised


def doubts(setup: Setup, found: Sequence[Optimum], linear: Linearised, ends: Array) -> list[str]:
    """For each free value, why the data do not determine it; or "" if they do."""
    best, reasons = found[0], []
    rivals = [each for each in found[1:] if linear.distance(best, each) < linear.quantile]
    for k, (low, high) in enumerate(ends):
        partners = [n for i, n in enumerate(setup.names) if i != k and linear.together[k, i]]
        margin = 0.05 * (high - low)
        beyond = [
            each.values[k] for each in rivals if not low - margin <= each.values[k] <= high + margin
        ]
        if linear.blind[k]:
            alone = "it has no effect on what is observed"
            reasons.append(
                f"it acts only together with {', '.join(partners)}" if partners else alone
            )
        elif np.isnan(ends[k]).sum() == 1:
            side, bound = ("lower", setup.low[k]) if np.isnan(low) else ("upper", setup.high[k])
            on_it = abs(best.values[k] - bound) < 0.01 * linear.errors[k]
            where = "its best value lies on" if on_it else "its interval reaches"
            reasons.append(f"{where} its {side} bound, {bound:g}" + ", so widen that" * bool(on_it))
        elif np.isnan(ends[k]).all() or linear.errors[k] > setup.high[k] - setup.low[k]:
            reasons.append("values across its bounds fit about as well")
        else:
            reasons.append(
                f"a separate fit with {beyond[0]:.4g} is about as good" if beyond else ""
            )
    return reasons


def cautions(
    setup: Setup, found: Sequence[Optimum], linear: Linearised, share: float
) -> Iterator[str]:
    best, data, residuals = found[0], setup.data, linear.residuals
    if not best.converged:
        yield "The search had not converged when it was stopped. Fit the fitted case again."
    agreeing = sum(linear.distance(best, each) < 0.5 for each in found)
    if agreeing == 1 < len(found):
        yield f"Only one of the {len(found)} starts found this fit. More fit.starts may better it."
    if share < 0.5:
        yield (
            f"The fit explains {max(share, 0):.0%} of the variance. The model may not suit the "
            "data, or the search may need another first guess or more fit.starts."
        )
    same = np.diff(data.columns) == 0
    likeness = (residuals[1:] @ (residuals[:-1] * same)) / (linear.variance * len(residuals))
    if likeness > max(0.3, 2 / np.sqrt(len(residuals))):
        yield (
            f"Neighbouring residuals are correlated ({likeness:.2f}). Errors and intervals assume "
            "that they are not, so they are likely too narrow."
        )
    parts = [residuals[data.columns == k] for k in range(len(setup.columns))]
    spreads = [np.sqrt(np.mean(each**2)) for each in parts if len(each) > 4]
    if spreads and max(spreads) > max(3 * min(spreads), linear.variance**0.5):
        yield (
            "The columns' residuals differ in size by over 3 times, and errors assume one size. "
            'Give fit.weights, or use errors = "log".'
        )

"""Statistics over the replicates of a sweep, from its file and into it, a part at a time."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.studies.sweeps.summaries import Output

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_VALUES_AT_ONCE = 2_000_000


def statistics_of(name: str, output: Output) -> dict[str, tuple[str, str]]:
    """For each statistic, the name of its variable and its meaning."""
    chance = (
        f"{output.kind}_probability_{output.field}",
        f"probability of {output.kind} of {output.field}",
    )
    if output.kind == "outbreak":
        return {"mean": chance}
    found = {
        "mean": (f"{name}_mean", f"{output.long_name}, mean of replicates"),
        "quantiles": (f"{name}_quantiles", f"{output.long_name}, quantiles of replicates"),
    }
    return found | ({"share": chance} if output.kind == "extinction" else {})


def write_statistics(file: Any, name: str, output: Output, ran: str) -> None:
    """Over the replicates that have a value. `ran` names the variable that is 1 where one ran."""
    variable = file[name]
    axis = file[ran].ndim - 1
    for part in _parts(variable.shape, axis):
        values, rest = variable[part], (*part[:axis], *part[axis + 1 :])
        count = np.sum(~np.isnan(values), axis=axis)
        for statistic, (target, _) in statistics_of(name, output).items():
            with np.errstate(invalid="ignore"):
                if statistic == "mean":
                    file[target][rest or ...] = np.nansum(values, axis=axis) / count
                elif statistic == "share":
                    file[target][rest or ...] = count / np.sum(file[ran][part] == 1, axis=axis)
                else:
                    file[target][part] = _quantiles(values, count, axis)


def _quantiles(values: Array, count: np.ndarray, axis: int) -> Array:
    """As NumPy's nanquantile, which loops over the cells in Python."""
    ordered, last = np.sort(values, axis=axis), np.expand_dims(np.maximum(count - 1, 0), axis)
    places = np.concatenate([last * each for each in QUANTILES], axis=axis)
    low, high = (
        np.take_along_axis(ordered, rounded(places).astype(int), axis)
        for rounded in (np.floor, np.ceil)
    )
    return np.asarray(low + (high - low) * (places % 1))


def _parts(shape: tuple[int, ...], whole: int) -> Iterator[tuple[slice, ...]]:
    steps = list(shape)
    for axis in (axis for axis in range(len(shape)) if axis != whole):
        excess = math.prod(steps) / _VALUES_AT_ONCE
        steps[axis] = min(max(int(shape[axis] / excess), 1), shape[axis])
    cuts = [
        [slice(None)] if k == whole else [slice(i, i + step) for i in range(0, size, step)]
        for k, (size, step) in enumerate(zip(shape, steps, strict=True))
    ]
    return itertools.product(*cuts)

"""Telling whether a kernel's fat tail makes a front accelerate."""

import tomllib
from contextlib import suppress

import numpy as np
import xarray

from rdforest.analysis.fronts.fit import FEWEST_RECORDS
from rdforest.analysis.fronts.line import Track
from rdforest.arrays import Array
from rdforest.case.hints import names_mentioned
from rdforest.case.load import load_case
from rdforest.case.recipe import recorded_recipe
from rdforest.errors import RdforestError

# A front counts as accelerating if its later half is this many times as fast as the quarter before.
_FASTER = 1.15


def fat_kernels(result: xarray.Dataset) -> list[str]:
    """Those of the result's case that are in use and have the shape of a power."""
    if "power" in str(text := result.attrs.get("case", "")).lower() or "[model]" in str(text):
        with suppress(RdforestError, tomllib.TOMLDecodeError):
            parts = recorded_recipe(text).parts
            used = names_mentioned(parts.model_dump(exclude={"kernels"}))
            return [k for k, each in parts.kernels.items() if each.shape == "power" and k in used]
    return []


def is_accelerating(result: xarray.Dataset, times: Array, track: Track) -> bool:
    """By the equations where they are simple enough, and else by the positions."""
    from rdforest.analysis.waves.wave import front_accelerates

    with suppress(RdforestError):
        if front_accelerates(load_case(result)):
            return True
    if len(used := np.flatnonzero(track.free)) < FEWEST_RECORDS:
        return False
    marks = used[[len(used) // 4, len(used) // 2, -1]]
    early, late = np.abs(np.diff(track.position[marks]) / np.diff(times[marks]))
    return bool(late > _FASTER * early)

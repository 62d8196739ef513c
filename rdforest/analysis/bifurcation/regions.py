"""The regions into which the curves cut the plane of two parameters, each with its regime."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rdforest.analysis.bifurcation.curves import Line
from rdforest.analysis.bifurcation.family import Family
from rdforest.analysis.bifurcation.regimes import Regime, regime_of
from rdforest.arrays import Array

PIXELS = 500


@dataclass(frozen=True)
class Regions:
    """`map` is (second parameter, first), of indices into `regimes` and their `samples`."""

    map: np.ndarray
    regimes: list[Regime]
    samples: Array
    notes: list[str]


def pixel_centres(family: Family) -> Array:
    return np.asarray(family.low + np.outer((np.arange(PIXELS) + 0.5) / PIXELS, family.spans))


def find_regions(
    family: Family, lines: list[Line], doubts: list[Array], progress: Callable[[float], None]
) -> Regions:
    """`doubts` are places known to lie on curves that are not among the lines."""
    open_ = ~_drawn(family, lines)
    labels, count = ndimage.label(open_)
    depth = ndimage.distance_transform_edt(np.pad(open_, 1))[1:-1, 1:-1]
    centres, chart = pixel_centres(family), np.full(labels.shape, -1)
    regimes, samples, notes = list[Regime](), [], []

    def place(pixel: np.ndarray) -> Array:
        return np.array([centres[pixel[1], 0], centres[pixel[0], 1]])

    pixels = [((each - family.low) / family.spans * (PIXELS - 1)).astype(int) for each in doubts]
    doubted = {labels[j, i] for i, j in pixels}
    deep = [k for k in range(1, count + 1) if depth[labels == k].max() > 1.5]
    for done, k in enumerate(deep):
        progress(done / len(deep))
        inside = np.argwhere(labels == k)
        picks = _spread(inside, depth[*inside.T], 3, margin=0.25)
        found = [regime_of(family.kinetics.at(place(pixel))) for pixel in picks]
        if len(set(found)) > 1 or k in doubted:
            picks = _spread(inside, depth[*inside.T], 60, margin=0.02)
            found = [regime_of(family.kinetics.at(place(pixel))) for pixel in picks]
        kinds = list(dict.fromkeys(found))
        if len(kinds) > 1:
            rarest = place(picks[found.index(min(kinds, key=found.count))])
            notes.append(
                f"No curve was traced between {' and '.join(repr(each.name) for each in kinds)}, "
                f"near {family.describe(rarest)}. Their border is drawn roughly, from samples."
            )
        nearest = ((inside[:, None] - picks) ** 2).sum(axis=2).argmin(axis=1)
        chart[*inside.T] = len(regimes) + np.array([kinds.index(each) for each in found])[nearest]
        regimes += kinds
        samples += [place(picks[found.index(each)]) for each in kinds]
    filled = ndimage.distance_transform_edt(chart < 0, return_distances=False, return_indices=True)
    return Regions(chart[*filled], regimes, np.array(samples), notes)


def _drawn(family: Family, lines: list[Line]) -> np.ndarray:
    drawn = np.zeros((PIXELS, PIXELS), dtype=bool)
    for line in lines:
        corners = (line.parameters - family.low) / family.spans * PIXELS
        lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
        along = np.r_[np.arange(0, lengths[-1], 0.25), lengths[-1]]
        i, j = (
            np.interp(along, lengths, each).astype(int).clip(0, PIXELS - 1) for each in corners.T
        )
        drawn[j, i] = True
    return drawn


def _spread(pixels: np.ndarray, depths: Array, count: int, margin: float) -> np.ndarray:
    """The deepest pixel, then others as far from those chosen as can be, but not at a curve."""
    choices = pixels[depths >= max(margin * depths.max(), 1.5)]
    picks = [pixels[depths.argmax()]]
    gaps = np.full(len(choices), np.inf)
    while len(picks) < count:
        gaps = np.minimum(gaps, np.linalg.norm(choices - picks[-1], axis=1))
        if gaps.max() < 8:
            break
        picks.append(choices[gaps.argmax()])
    return np.array(picks)

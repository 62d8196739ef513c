"""Fronts along a line."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rdforest.analysis.fronts.records import Level
from rdforest.arrays import Array

# A front feels a side that is nearer than this many of its own widths.
REACH = 3


@dataclass(frozen=True)
class Track:
    """A front's position in each record, or NaN. `free` is false once it is near a side.

    `width` is the distance over which its slope would bring it from the level to the value ahead.
    """

    position: Array
    width: Array
    free: np.ndarray


def until_met(room: Array, position: Array, width: Array, spacing: float) -> np.ndarray:
    """The records from the front's first appearance until it has too little room, or vanishes."""
    seen = np.isfinite(position)
    if not seen.any():
        return seen
    tight = ~(room > REACH * np.median(width[seen][seen.sum() // 4 :]) + 2 * spacing)
    # It may begin close to what it leaves behind.
    begun = np.logical_or.accumulate(seen & ~tight)
    runs = np.cumsum(begun & ~seen)
    first = runs == np.bincount(runs[seen]).argmax()
    begun = np.logical_or.accumulate(first & seen & ~tight)
    return np.asarray(begun & ~np.logical_or.accumulate(begun & tight))


def track_line(profiles: Iterable[Array], x: Array, level: Level) -> dict[str, Track]:
    """The outermost crossings of the level. A single front is named for the side it invades."""
    rows = []
    for w in profiles:
        high = w > level.value
        crossings = np.flatnonzero(np.diff(high) & np.isfinite(w[1:] + w[:-1]))
        ends = [_crossing(w, x, i, level) for i in crossings[[0, -1]]] if len(crossings) else []
        rows.append([*np.ravel(ends or np.full(4, np.nan)), *high[np.isfinite(w)][[0, -1]]])
    left, left_width, right, right_width, *above = np.array(rows).T
    seen, spacing = np.flatnonzero(np.isfinite(right)), x[1] - x[0]
    if not len(seen):
        return {}
    start = seen[min(1, len(seen) - 1)]
    # After the front has passed an end, crossings seen from there are only swings of its wake.
    for position, end in ((left, above[0]), (right, above[1])):
        position[start:][np.logical_or.accumulate(end[start:] != end[start])] = np.nan

    def track(position: Array, width: Array, behind: Array | float, ahead: float) -> Track:
        way = np.sign(ahead - x.mean())
        known = position[np.isfinite(position)]
        onwards = way * (known[-1] - known[len(known) // 4]) >= -spacing
        room = way * (ahead - position) if onwards else way * (position - behind)
        return Track(position, width, until_met(room, position, width, spacing))

    if above[0][start] == above[1][start]:
        middle = np.where(np.isnan(left + right), np.nanmean(x), (left + right) / 2)
        return {
            "right": track(right, right_width, middle, x[-1]),
            "left": track(left, left_width, middle, x[0]),
        }
    gains = [way * np.nanmax(way * p) - p[start] for way, p in ((1, right), (-1, left))]
    if gains[0] >= -gains[1]:
        return {"right": track(right, right_width, x[0], x[-1])}
    return {"left": track(left, left_width, x[-1], x[0])}


def _crossing(w: Array, x: Array, i: int, level: Level) -> tuple[float, float]:
    spacing, share = x[1] - x[0], (level.value - w[i]) / (w[i + 1] - w[i])
    if 0 < i < len(w) - 2 and abs(np.sign(np.diff(w[i - 1 : i + 3])).sum()) == 3:
        # A cubic takes out most of the wobble that a straight line has from cell to cell.
        bends = np.diff(w[i - 1 : i + 3], 2) / (w[i + 1] - w[i])
        straight = share
        for _ in range(3 if np.abs(bends).max() < 0.8 else 0):
            share = straight + share * (1 - share) * (bends @ [2 - share, 1 + share]) / 6
    return x[i] + share * spacing, spacing * abs((level.value - level.ahead) / (w[i + 1] - w[i]))

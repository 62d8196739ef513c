"""A front on a map: the area that it encloses, its reach by compass point, and its arrival."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from rdforest.analysis.compass import POINTS, heading
from rdforest.analysis.fronts.line import Track, until_met
from rdforest.analysis.fronts.records import Level, Records
from rdforest.arrays import Array

_HEADINGS = np.array([heading(bearing) for bearing in POINTS.values()])
# The outward normals of the left, right, bottom and top sides.
_SIDES = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])


@dataclass(frozen=True)
class Spread:
    """`touched` marks the sides (left, right, bottom, top) that the patch met from the first."""

    area: Array
    radius: Track
    extents: dict[str, Track]
    arrival: Array
    touched: np.ndarray


@dataclass(frozen=True)
class _Outline:
    points: Array
    area: float
    width: float


def track_plane(records: Records, level: Level) -> Spread:
    count, x, y = len(records), records.x, records.y
    area, width = np.zeros(count), np.full(count, np.nan)
    furthest = np.full((count, len(POINTS), 2), np.nan)
    arrival, calm = np.full((len(y), len(x)), np.nan), np.ones((len(y), len(x)), dtype=bool)
    touched: list[np.ndarray] = []
    before: tuple[Array, Array] | None = None
    for index in range(count):
        height = level.sign * (records[index] - level.value)
        calm &= np.abs(height - height[level.probe]) < 0.02 * abs(level.value - level.ahead)
        invaded = _invaded(height, calm, level)
        outline = _outline(height, invaded, x, y, abs(level.value - level.ahead))
        area[index], width[index] = outline.area, outline.width
        if len(outline.points):
            furthest[index] = outline.points[(outline.points @ _HEADINGS.T).argmax(axis=0)]
            edges = (invaded[:, 0], invaded[:, -1], invaded[0], invaded[-1])
            touched.append(np.array([edge.any() for edge in edges]))
        new = invaded & np.isnan(arrival)
        arrival[new] = records.times[index]
        if before and new.any():
            early = _share_left(new, before, (height, outline.points), x, y)
            arrival[new] -= early * (records.times[index] - records.times[index - 1])
        before = height, outline.points
    sides = touched[0] if touched else np.zeros(4, dtype=bool)
    limits = np.array([-x[0], x[-1], -y[0], y[-1]])
    room = (limits - furthest @ _SIDES.T)[:, :, ~sides].min(axis=2, initial=np.inf)
    # In a patchy habitat the front is always near some edge, so only touching a side counts.
    patchy = bool(np.isnan(records[0]).any())
    spacing = max(x[1] - x[0], y[1] - y[0])

    def track(position: Array, room: Array) -> Track:
        return Track(position, width, until_met(room, position, width * (not patchy), spacing))

    # A closed side is a mirror, so a patch on it is half of a round one.
    radius = np.where(np.isnan(width), np.nan, np.sqrt(area * 2 ** sides.sum() / np.pi))
    extents = {
        name: track(furthest[:, k] @ _HEADINGS[k], room[:, k])
        for k, name in enumerate(POINTS)
        if not (_SIDES[sides] @ _HEADINGS[k] > 0).any()
    }
    # A shrinking patch meets itself.
    shrinks = np.nanmax(radius, initial=0) > 1.2 * np.r_[0, radius[np.isfinite(radius)]][-1]
    whole = np.fmin(room.min(axis=1), radius if shrinks else np.inf)
    return Spread(area, track(radius, whole), extents, records.unrolled(arrival), sides)


def _invaded(height: Array, calm: np.ndarray, level: Level) -> np.ndarray:
    """All but the low parts that hold an undisturbed cell. So a trough in the wake counts."""
    labels, count = ndimage.label(height <= 0, np.ones((3, 3)))
    outside = np.zeros(count + 1, dtype=bool)
    outside[labels[calm]] = outside[labels[level.probe]] = True
    outside[0] = False
    return np.asarray(~outside[labels] & np.isfinite(height))


def _outline(height: Array, invaded: np.ndarray, x: Array, y: Array, gap: float) -> _Outline:
    """Where the level is crossed between neighbouring cells, and the area to within a cell."""
    steps = np.array([y[1] - y[0], x[1] - x[0]])
    points, slopes, cells = [], [], float(invaded.sum())
    for axis in (0, 1):
        low = np.array(np.nonzero(np.diff(invaded, axis=axis)))
        along, across = np.eye(2, dtype=int)[[axis, 1 - axis], :, None]
        a, b = height[*low], height[*(low + along)]
        low, a, b = (each[..., np.isfinite(a + b)] for each in (low, a, b))
        share = a / (a - b)
        last = np.array(height.shape)[:, None] - 1
        beside = [
            height[*np.minimum(cell + across, last)] - height[*np.maximum(cell - across, 0)]
            for cell in (low, low + along)
        ]
        sideways = np.nan_to_num((1 - share) * beside[0] + share * beside[1]) / (
            2 * steps[1 - axis]
        )
        slope = np.hypot((a - b) / steps[axis], sideways)
        # Rows and columns each correct the count. Whichever meets the front squarely counts most.
        cells += (np.sign(a - b) * (share - 0.5) * (1 - (sideways / slope) ** 2)).sum()
        points.append(((low + along * share).T * steps + [y[0], x[0]])[:, ::-1])
        slopes.append(slope)
    found = np.concatenate(slopes)
    width = gap / float(np.median(found)) if len(found) else np.nan
    return _Outline(np.concatenate(points), cells * float(steps.prod()), width)


def _share_left(
    new: np.ndarray, before: tuple[Array, Array], after: tuple[Array, Array], x: Array, y: Array
) -> Array:
    """How much of the time between two records was left when the front passed each new cell."""
    if min(len(before[1]), len(after[1])) > 1:
        rows, columns = np.nonzero(new)
        cells = np.c_[x[columns], y[rows]]
        gone, left = (_distances(cells, points) for _, points in (before, after))
    else:
        gone, left = np.abs(before[0][new]), np.abs(after[0][new])
    return np.asarray(left / np.maximum(gone + left, 1e-300))


def _distances(cells: Array, points: Array) -> Array:
    """To the piece of the outline between its two nearest points."""
    first, second = points[KDTree(points).query(cells, k=2)[1].T]
    along, offset = second - first, cells - first
    share = np.vecdot(offset, along) / np.maximum(np.vecdot(along, along), 1e-300)
    return np.asarray(np.linalg.norm(offset - share.clip(0, 1)[:, None] * along, axis=1))

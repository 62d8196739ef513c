"""What the page is sent to draw: a run as it is now, with the previous run behind it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.case.case import problem_of
from rdforest.errors import RdforestError
from rdforest.explorer.work.playback import Moment, Playback
from rdforest.grid.grid import Grid

# Larger grids are shown from every second, third, … cell. A map that stands still gets more.
_MOST_ON_A_LINE, _MOST_PLAYING, _MOST_STILL = 2000, 320, 800
_MOST_ROWS, _MOST_COLUMNS = 200, 400
# While playing, the space-time diagrams need not keep up with the profiles.
_FRAMES_FOR_A_DIAGRAM = 4


@dataclass(frozen=True)
class Frame:
    """Each species' field at `times[-1]`; or without a grid, its course over the `times`.

    `earlier` has the previous run, by species: its times and course, its places and profile, or
    the x and y of a contour of its map. In 1D, `diagram` may hold the first and last time of the
    run so far, and its fields as (species, time, x).
    """

    index: int
    times: np.ndarray
    fields: list[np.ndarray]
    steps: int
    finished: bool
    error: RdforestError | None
    notes: list[str]
    earlier: dict[str, tuple[Array, Array]]
    diagram: tuple[tuple[float, float], Array] | None


def make_frame(playback: Playback, previous: Playback | None, playing: bool) -> Frame:
    grid, count = problem_of(playback.case).grid, len(playback.case.species)
    if grid.axes:
        times = np.array([playback.now.t])
        part = _part(grid, _MOST_PLAYING if playing else _MOST_STILL)
        fields = [_shown(each, grid, part) for each in playback.now.fields[:count]]
    else:
        times, *fields = playback.whole_course()[: 1 + count]
    due = not playing or playback.finished or not playback.index % _FRAMES_FOR_A_DIAGRAM
    now = playback.now
    return Frame(
        playback.index, times, fields, now.steps, playback.finished, playback.error, now.notes,
        _earlier(previous, grid, now.t) if previous else {},
        _diagram(playback, grid) if len(grid.axes) == 1 and due else None,
    )  # fmt: skip


def _part(grid: Grid, most: int) -> tuple[slice, ...]:
    most = most if len(grid.axes) == 2 else _MOST_ON_A_LINE
    return tuple(slice((k := -(-size // most)) // 2, None, k) for size in grid.shape)


def _shown(field: Array, grid: Grid, part: tuple[slice, ...]) -> Array:
    return np.where(True if grid.mask is None else grid.mask[part], field[part], np.nan)


def _diagram(playback: Playback, grid: Grid) -> tuple[tuple[float, float], Array]:
    moments = [playback.moments[k] for k in sorted(playback.moments)]
    times, schedule = [each.t for each in moments], problem_of(playback.case).schedule
    rows = np.linspace(times[0], times[-1], min(len(times), _MOST_ROWS))
    nearest = np.interp(rows, times, np.arange(len(times))).round().astype(int)
    part = (slice(None), slice(None, None, 1 + grid.size // _MOST_COLUMNS))
    fields = [
        [_shown(moments[row].fields[k], grid, part)[0] for row in nearest]
        for k in range(len(playback.case.species))
    ]
    least = (schedule.end - schedule.start) / _MOST_ROWS
    return (times[0], max(times[-1], times[0] + least)), np.array(fields)


def _earlier(previous: Playback, grid: Grid, t: float) -> dict[str, tuple[Array, Array]]:
    own, names = problem_of(previous.case).grid, previous.case.species
    if len(own.axes) != len(grid.axes):
        return {}
    if not own.axes:
        times, *courses = previous.whole_course()
        return {name: (times, course) for name, course in zip(names, courses, strict=False)}
    if not (moment := _moment_at(previous, t)):
        return {}
    part = _part(own, _MOST_PLAYING)
    places = [axis.centres[along] for axis, along in zip(own.axes, part[::-1], strict=False)]
    fields = (_shown(each, own, part) for each in moment.fields)
    return {
        name: (places[0], field[0]) if len(places) == 1 else _contour(places, field)
        for name, field in zip(names, fields, strict=False)
    }


def _moment_at(previous: Playback, t: float) -> Moment | None:
    """At the nearest of its records, if it got so far."""
    times = np.array(problem_of(previous.case).schedule.times)
    index = int(np.abs(times - t).argmin())
    if index > previous.reached or not times[0] <= t <= times[-1]:
        return None
    previous.seek(index)
    return previous.now


def _contour(places: list[Array], field: Array) -> tuple[Array, Array]:
    """Midway between the least and the greatest value. NaN parts its pieces."""
    from contourpy import contour_generator

    low, high = np.fmin.reduce(field, None), np.fmax.reduce(field, None)
    if min(field.shape) < 2 or not high - low > 1e-6 * abs(high):
        return np.empty(0), np.empty(0)
    tracer = contour_generator(places[0], places[1], field, line_type="ChunkCombinedNan")
    lines: Any = tracer.lines((low + high) / 2)
    points = np.empty((0, 2)) if lines[0][0] is None else lines[0][0]
    return points[:, 0].copy(), points[:, 1].copy()

"""Finding brief pulses in time, which an adaptive step could pass over without seeing them.

Each part of the equations that depends on time but not on species is searched by branch and bound,
with interval arithmetic. Where a pulse is found, stops are laid across it at a spacing that
resolves it. Each interval between two of the run's own stops is searched alone, so a later end
changes no earlier step.
"""

from collections.abc import Iterator, Mapping
from functools import reduce
from operator import add, mul

import numpy as np

from rdforest.arrays import Array, Integers, Value
from rdforest.case.case import Problem
from rdforest.grid.boundary import boundary_names, rim
from rdforest.model.intervals import bounds
from rdforest.model.tape import Tape
from rdforest.model.tree import Expr, depending_on, names_in, postorder

# Places are bounded in nested groups of this size, and so many of them are searched in time.
_GROUP, _PROBES = 8, 16
# The search starts from so many pieces of an interval, and halves them at most so many times.
_PIECES, _MOST_HALVINGS = 16, 44
# It follows at most so many pieces in one interval, and takes so many intervals at once.
_MOST_PIECES, _BATCH = 4096, 256
# A change counts from this share of the range in its interval, if that is more than rounding.
_NOTABLE, _ROUNDING = 0.04, 1e-10
# What has quartiles further apart than this share of its range is in plain sight of any step.
_BROAD = 0.2
_MOST_STOPS = 2_000_000
# Irrational, so that the samples cannot all meet one phase of a season.
_JITTER = (5**0.5 - 1) / 2


def pulse_stops(problem: Problem, times: Array, warnings: dict[str, str]) -> Array:
    """Further times to stop at, between the given ones, which include every jump of the forcing."""
    found = [np.empty(0)]
    for tree, places in _drivers(problem):
        search = _Search(problem, tree, places)
        for first in range(0, len(times) - 1, _BATCH):
            part = times[first : first + _BATCH + 1]
            found.append(search.stops(part[:-1], part[1:]))
        if search.gave_up:
            warnings["pulses"] = (
                "The equations have more brief pulses in time than can be followed one by one, so "
                "some may be missed. Set time.max_step to under the length of a pulse."
            )
    return np.unique(np.concatenate(found))


def searched_trees(problem: Problem) -> list[Expr]:
    return _timed_parts(problem.rate_trees(), _unknown(problem))


def _unknown(problem: Problem) -> list[str]:
    """The names whose values are not at hand before the run."""
    return [*problem.model.names, *problem.model.integrals, *problem.grid.changing]


def _drivers(problem: Problem) -> Iterator[tuple[Expr, Mapping[str, Value]]]:
    """Each tree to search, with the places where it is taken."""
    grid, names = problem.grid, _unknown(problem)
    inside = [
        f
        for each in problem.model.species
        for f in (each.reaction, *each.transport * bool(grid.axes))
    ]
    for tree in _timed_parts(problem.model.with_inner(*(each.tree for each in inside)), names):
        read = names_in(tree)
        layers = {name: v for name, v in grid.coordinates().items() if name in read}
        shape = np.broadcast_shapes(*(each.shape for each in layers.values()))
        whole = shape == grid.shape and grid.mask is not None
        yield (
            tree,
            {
                name: grid.habitat(v) if whole else np.broadcast_to(v, shape).ravel()
                for name, v in layers.items()
            },
        )
    for (_, side), condition in problem.boundaries.items():
        for tree in _timed_parts([each.tree for each in condition.formulas], names):
            for axis in (k for k in range(len(grid.axes)) if side in boundary_names(grid, k)):
                if len((faces := rim(grid, axis, side)).cells):
                    yield tree, {n: v for n, v in faces.places.items() if n in names_in(tree)}


def _timed_parts(roots: list[Expr], species: list[str]) -> list[Expr]:
    """The largest branches that have t and no species, without the terms and factors that lack t.

    Two sigmoids can make a pulse, so sums and products count whole, as well as piece by piece.
    """
    timed, living = depending_on(["t"], *roots), depending_on(species, *roots)
    found, seen, stack = [], set[Expr](), roots.copy()
    while stack:
        if (node := stack.pop()) in seen or node not in timed or not node.args:
            continue
        seen.add(node)
        if node.op in ("+", "-", "negate", "*", "and"):
            product = node.op in ("*", "and")
            members = _members(node, product, timed)
            free = [-each if negated else each for each, negated in members if each not in living]
            if len(free) > 1:
                found.append(reduce(mul if product else add, free))
            stack += [each for each, _ in members]
        elif node in living or (node.op == "/" and node.args[1] not in timed):
            stack += node.args
        else:
            found.append(node)
    return found


def _members(root: Expr, product: bool, timed: set[Expr]) -> list[tuple[Expr, bool]]:
    """The factors or terms that have t, and whether each is subtracted."""
    members: list[tuple[Expr, bool]] = []
    stack, most = [(root, False)], len(postorder(root))
    while stack and len(members) < most:
        node, negated = stack.pop()
        if node.op in (("*", "and") if product else ("+", "-", "negate")):
            flips = {"-": (False, True), "negate": (True,)}.get(node.op, (False, False))
            pairs = zip(node.args, flips, strict=True)
            stack += [(each, negated != flip) for each, flip in pairs if each in timed]
        else:
            members.append((node, negated))
    return members


class _Search:
    """Arrays of pieces are parallel: the `interval` of each, its place, and its two ends."""

    def __init__(self, problem: Problem, tree: Expr, places: Mapping[str, Value]) -> None:
        self._forcing, self._steps = problem.forcing, sorted(names_in(tree) - {"t", *places})
        self._tape, self.gave_up = Tape([tree], ["t", *self._steps, *places]), False
        points = np.array(list(places.values())) if places else np.empty((0, 1))
        # For groups of 1, 8, 64, … places: the least and greatest of each coordinate.
        self._levels = [np.broadcast_to(points, (2, *points.shape))]
        while (last := self._levels[-1]).shape[2] > 1:
            firsts = np.arange(0, last.shape[2], _GROUP)
            ends = np.minimum.reduceat(last[0], firsts, 1), np.maximum.reduceat(last[1], firsts, 1)
            self._levels.append(np.array(ends))

    @np.errstate(all="ignore")
    def stops(self, starts: Array, ends: Array) -> Array:
        middles = (starts + ends) / 2
        held = [self._forcing.values(name, middles) for name in self._steps]
        self._held = np.reshape(held, (len(held), len(starts)))
        spacing, notable = self._time_scales(starts, ends, self._probes(starts, ends))
        interval, found = np.flatnonzero(spacing < np.inf), [np.empty(0)]
        low, high = starts[interval], ends[interval]
        while len(interval) and not self.gave_up:
            # A piece is split also if its neighbours change, so that lengths grow by degrees.
            length = high - low
            near = (
                np.maximum(low - length, starts[interval]),
                np.minimum(high + length, ends[interval]),
            )
            least, most = self._bounds(interval, -1, 0 * interval, *near)
            split = (most - least > notable[interval]) & (length > spacing[interval])
            interval, low, high = interval[split], low[split], high[split]
            found.append(middle := (low + high) / 2)
            interval, low, high = np.tile(interval, 2), np.r_[low, middle], np.r_[middle, high]
            self.gave_up |= len(interval) > _MOST_STOPS
        return np.concatenate(found)

    def _probes(self, starts: Array, ends: Array) -> Integers:
        """For each interval, some of the places where the tree may change most."""
        chosen = np.zeros((len(starts), 1), dtype=np.int64)
        for level in reversed(range(len(self._levels) - 1)):
            groups = (chosen[:, :, None] * _GROUP + np.arange(_GROUP)).reshape(len(starts), -1)
            count = self._levels[level].shape[2]
            exists, groups = groups < count, np.minimum(groups, count - 1)
            interval = np.repeat(np.arange(len(starts)), groups.shape[1])
            least, most = self._bounds(
                interval, level, groups.ravel(), starts[interval], ends[interval]
            )
            widths = np.where(exists, np.nan_to_num(most - least).reshape(groups.shape), -1)
            # Ties are broken so as to spread the choice over the grid.
            best = np.lexsort([groups * _JITTER % 1, -widths])[:, :_PROBES]
            chosen = np.take_along_axis(groups, best, 1)
        return chosen

    def _time_scales(self, starts: Array, ends: Array, probes: Integers) -> tuple[Array, Array]:
        """For each interval, a spacing that resolves its pulses, and the least notable change."""
        inner = np.arange(1, _PIECES)
        shares = np.r_[0, inner + (inner * _JITTER % 1 - 0.5) / 2, _PIECES] / _PIECES
        times = (starts[:, None] + (ends - starts)[:, None] * shares)[:, None]
        grid = np.broadcast_arrays(np.arange(len(starts))[:, None, None], probes[..., None], times)
        values = self._values(*(each.ravel() for each in grid)).reshape(grid[0].shape)
        lowest, highest = values.min(axis=(1, 2)), values.max(axis=(1, 2))
        ordered = np.sort(values)
        quartiles = np.median(ordered[..., -1 - _PIECES // 4] - ordered[..., _PIECES // 4], axis=1)
        interval, place, low = (each[..., :-1].ravel() for each in grid)
        high, pair = (
            grid[2][..., 1:].ravel(),
            np.array([values[..., :-1].ravel(), values[..., 1:].ravel()]),
        )
        sightings = []

        def notable() -> Array:
            return np.asarray(
                np.maximum(_NOTABLE * (highest - lowest), _ROUNDING * np.maximum(-lowest, highest))
            )

        for _ in range(_MOST_HALVINGS):
            least, most = self._bounds(interval, 0, place, low, high)
            hidden = np.maximum(most - pair.max(axis=0), pair.min(axis=0) - least)
            keep = (hidden > notable()[interval]) & (quartiles <= _BROAD * (highest - lowest))[
                interval
            ]
            # Where bounds stay loose everywhere, it is the arithmetic that cannot tell.
            keep &= np.bincount(interval[keep], minlength=len(starts))[interval] <= _MOST_PIECES
            if not keep.any():
                break
            interval, place, low, high, pair = (
                a[..., keep] for a in (interval, place, low, high, pair)
            )
            value = self._values(interval, place, middle := (low + high) / 2)
            np.fmin.at(lowest, interval, value)
            np.fmax.at(highest, interval, value)
            height = value - np.clip(value, pair.min(axis=0), pair.max(axis=0))
            sightings.append(np.array([interval, place, middle, high - low, value, height]))
            interval, place = np.tile(interval, 2), np.tile(place, 2)
            low, high = np.r_[low, middle], np.r_[middle, high]
            pair = np.array([np.r_[pair[0], value], np.r_[value, pair[1]]])
        # A pulse that one of the first samples met by chance stands out from its two neighbours.
        sides = np.sort([values[..., :-2], values[..., 2:]], axis=0)
        height = values[..., 1:-1] - np.clip(values[..., 1:-1], *sides)
        first = [*(each[..., 1:-1] for each in grid), grid[2][..., 2:] - grid[2][..., :-2]]
        sightings.append(np.reshape([*first, values[..., 1:-1], height], (6, -1)))
        seen = np.concatenate(sightings, axis=1)
        interval = seen[0].astype(np.int64)
        narrow = quartiles <= _BROAD * (highest - lowest)
        seen = seen[:, (np.abs(seen[5]) > notable()[interval]) & narrow[interval]]
        spacing, widths = np.full(len(starts), np.inf), self._half_widths(seen)
        for index in np.unique(seen[0]):
            # The rim of a moving patch passes in no time at all, and brings next to nothing.
            spacing[int(index)] = np.quantile(widths[seen[0] == index], 0.25) / 2
        return spacing, notable()

    def _half_widths(self, seen: Array) -> Array:
        """How far from each sighting its pulse keeps half its height, on the better side."""
        interval, place = seen[:2].astype(np.int64)
        t, length, value, height = seen[2:]
        distance, open_ = length / 2, np.arange(len(t))
        for _ in range(_MOST_HALVINGS if len(t) else 0):
            offsets = np.array([-1, -0.5, 0.5, 1])[:, None] * distance[open_]
            found = [self._values(interval[open_], place[open_], t[open_] + d) for d in offsets]
            held = (value[open_] - found) / height[open_] < 0.5
            if not len(open_ := open_[~(held[:2].all(axis=0) | held[2:].all(axis=0))]):
                break
            distance[open_] /= 2
        return np.asarray(distance)

    def _values(self, interval: Integers, place: Integers, t: Array) -> Array:
        inputs = np.vstack([t, self._held[:, interval], self._levels[0][0][:, place]])
        return np.asarray(self._tape(inputs)[0])

    def _bounds(
        self, interval: Integers, level: int, group: Integers, low: Array, high: Array
    ) -> Array:
        held, places = self._held[:, interval], self._levels[level][:, :, group]
        boxes = np.array([np.vstack([t, held, places[end]]) for end, t in enumerate((low, high))])
        return np.asarray(bounds(self._tape, boxes)[0][:, 0])

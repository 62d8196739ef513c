"""Numbers that sum up a course in time."""

import numpy as np

from rdforest.arrays import Array
from rdforest.studies.sweeps.course import Course

# An oscillation is sustained if its range keeps this share from the third quarter to the fourth.
_SUSTAINED = 0.9
_RECORDS_IN_A_PERIOD = 6
_LITTLE_LONGER = 1.5


def peaks(times: Array, course: Course, jumps: list[float]) -> tuple[Array, Array, bool]:
    """Heights and times, from a parabola through the highest record; and whether any is narrow."""
    w, height, top = course.values, course.highest.copy(), course.top()
    when = times[top]
    passed = np.searchsorted(jumps, times, side="right")
    smooth = np.r_[False, passed[2:] == passed[:-2], False]
    if not len(inner := np.flatnonzero(smooth[top])):
        return height, when, False
    near = top[inner] + np.array([[-1], [0], [1]])
    t, values = times[near], w[near, inner]
    sign = np.sign(values[1])
    positive = (sign * values > 0).all(axis=0)
    with np.errstate(all="ignore"):
        # Outbreaks rise and fall exponentially.
        y = np.where(positive, sign * np.log(sign * values), values)
        left, right = np.diff(y, axis=0) / np.diff(t, axis=0)
        bend = (right - left) / (t[2] - t[0])
        shift = np.nan_to_num(-(left + bend * (t[1] - t[0])) / (2 * bend))
        rise = -bend * shift**2
    spread = (height - course.range(0, len(w))[0])[inner] if not positive.all() else 0.0
    narrow = y[1] - (y[0] + y[2]) / 2 > 0.25 * np.where(positive, 1.0, spread)
    refined = np.where(positive, values[1] * np.exp(sign * np.minimum(rise, 1)), values[1] + rise)
    height[inner] = np.where(narrow, values[1], refined)
    when[inner] = t[1] + shift
    return height, when, bool(narrow.any())


def late(times: Array, share: float = 0.5) -> int:
    """The first record of the last part of the run."""
    return int(np.searchsorted(times, times[-1] - share * (times[-1] - times[0])))


def periods(times: Array, courses: list[Course], noise: float) -> tuple[Array, bool]:
    """Of a regular, sustained oscillation in the second half, or NaN; and whether any was too
    quick for the records. Each member's comes from the first course that shows one."""
    found, sparse = np.full(courses[0].values.shape[1], np.nan), False
    half, quarter = late(times), late(times, 0.25)
    for course in courses if half < quarter else ():
        low, high = course.range(half, quarter)
        last_low, last_high = course.range(quarter, len(times))
        swing = last_high - last_low
        lively = swing > noise * np.maximum(np.abs(last_low), np.abs(last_high))
        chosen = np.flatnonzero(np.isnan(found) & lively & (swing > _SUSTAINED * (high - low)))
        if len(chosen):
            middle = (last_low + last_high)[chosen] / 2
            period, count = _between_rises(times[half:], course.values[half:, chosen] - middle)
            quick = (count > 2) & (count * _RECORDS_IN_A_PERIOD > len(times) - half)
            found[chosen], sparse = np.where(quick, np.nan, period), sparse or bool(quick.any())
    return found, sparse


def _between_rises(times: Array, w: Array) -> tuple[Array, Array]:
    """The mean time between rises through 0, if there are three at even times; and their number."""
    members, records = np.nonzero(((w[:-1] < 0) & (w[1:] >= 0)).T)
    before, after = w[records, members], w[records + 1, members]
    rises = times[records] + np.diff(times)[records] * before / (before - after)
    count, same = np.bincount(members, minlength=w.shape[1]), np.diff(members) == 0
    gaps, owners = np.diff(rises)[same], members[1:][same]
    period = np.bincount(owners, gaps, w.shape[1]) / np.maximum(count - 1, 1)
    uneven = np.bincount(owners, np.abs(gaps / period[owners] - 1) > 0.15, w.shape[1])
    return np.where((count > 2) & (uneven == 0), period, np.nan), count.astype(np.float64)


def extinctions(times: Array, course: Course, level: float | None) -> Array:
    """When a course fell to the level for good, or NaN. By default that is 1e-6 of its peak."""
    w = course.values
    if level is not None and not (w[-1] <= level).any():
        return np.full(w.shape[1], np.nan)
    members = np.arange(w.shape[1])
    levels = 1e-6 * course.highest if level is None else np.full(len(members), level)
    last = course.last_above(levels)
    after = np.minimum(last + 1, len(w) - 1)
    with np.errstate(all="ignore"):
        high, low = w[last, members], w[after, members]
        share = np.where(low > 0, np.log(high / levels) / np.log(high / low), 1)
        when = np.where(last < 0, times[0], times[last] + share * (times[after] - times[last]))
    falling = w[-1] <= np.maximum(w[max(len(w) - 2, 0)] * (1 + 1e-9), 0)
    when[(last == len(w) - 1) | ~falling] = np.nan
    # A trough that is little longer than an earlier one may end as that did.
    gone = np.flatnonzero((times[-1] - when < _LITTLE_LONGER * (when - times[0])) & (w[-1] != 0))
    above = w.take(gone, axis=1) > levels[gone]
    for index in np.flatnonzero((above[1:] > above[:-1]).any(axis=0)):
        member = gone[index]
        if times[-1] - when[member] < _LITTLE_LONGER * np.diff(times[above[:, index]]).max(
            initial=0
        ):
            when[member] = np.nan
    return np.asarray(when)

"""The wake of a front: long enough that its end is not felt, and to show where it leads."""

from dataclasses import replace

import numpy as np

from rdforest.analysis.uniform.flow import follow
from rdforest.analysis.uniform.roots import polish
from rdforest.analysis.waves.frame import GHOSTS, Frame, Profile, same_decay
from rdforest.analysis.waves.mesh import remeshed
from rdforest.arrays import Array

_MOST_NODES = 500


def with_wake(
    frame: Frame, profile: Profile, expected: Array, sharp_tail: bool, whole: bool
) -> tuple[Profile, Array | None]:
    """Also the uniform state behind, or None if the wake could not be followed to one."""
    for _ in range(16):
        shown = not whole or _end(frame, profile, expected)[1] < 1e-3
        if len(profile.x) > _MOST_NODES or (
            shown and end_effect(frame, profile) < 1e-9 * frame.pace
        ):
            break
        guess = _lengthened(frame, profile)
        longer = guess and frame.settle(remeshed(frame, guess, sharp_tail), same_decay)
        if longer is None:
            break
        profile = longer
    behind, gap = _end(frame, profile, expected)
    return profile, behind if gap < 0.02 else None


def end_effect(frame: Frame, profile: Profile) -> float:
    """How much the speed changes when the last fifth of the wake is cut off."""
    found = frame.settle(_cut(profile, 0.8), same_decay, step=1e6)
    return np.inf if found is None else abs(found.speed - profile.speed)


def _cut(profile: Profile, share: float) -> Profile:
    first = max(int(np.searchsorted(profile.x, share * profile.x[0])), 1)
    pin = (profile.pin[0], profile.pin[1] - first)
    return replace(profile, x=profile.x[first:], w=profile.w[:, first:], pin=pin)


def _end(frame: Frame, profile: Profile, expected: Array) -> tuple[Array, float]:
    """The uniform state nearest the end of the wake, and how far its last fifth is from that."""
    scale, last = frame.scale[:, None], profile.w[:, GHOSTS, None]
    starts = np.c_[np.where(np.abs(last) < 0.01 * scale, 0, last), last]
    options = np.c_[expected, polish(frame.flux.kinetics, starts)]
    gaps = (np.abs(options - last) / scale).max(axis=0)
    nearest = options[:, 0 if gaps[0] < 2e-3 else gaps.argmin()]
    stretch = profile.w[:, GHOSTS : max(np.searchsorted(profile.x, 0.8 * profile.x[0]), 2 * GHOSTS)]
    return nearest, float((np.abs(stretch - nearest[:, None]) / scale).max())


def _lengthened(frame: Frame, profile: Profile) -> Profile | None:
    """Far behind a front, passing along it is like passing time in one stand."""
    kept = _cut(profile, 0.9)
    back = np.linspace(0, -0.7 * profile.x[0], 200)
    times = back / max(profile.speed, 1e-2 * frame.pace)
    path = follow(frame.flux.kinetics, kept.w[:, 0], times, frame.scale)
    if path.shape[1] < len(back):
        return None
    x, w = np.r_[kept.x[0] - back[:0:-1], kept.x], np.c_[path[:, :0:-1], kept.w]
    return replace(kept, x=x, w=w, pin=(kept.pin[0], kept.pin[1] + len(back) - 1))

"""First guesses at a profile. `level` is how far the lead species is, at the pin, from ahead."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rdforest.analysis.waves.frame import GHOSTS, Frame, Profile
from rdforest.analysis.waves.mesh import TAIL_LENGTH, TAIL_STEP
from rdforest.arrays import Array


def step_guess(frame: Frame, behind: Array, lead: int, level: float, speed: float) -> Profile:
    """A smooth step, on a mesh that suits widths from a quarter to ten times the expected one."""
    x = 4 * np.sinh(np.linspace(-3.5, 3.5, 141))
    w = frame.ahead[:, None] + np.outer(behind - frame.ahead, 1 - np.tanh(x / 4)) / 2
    return _pinned(
        frame, Profile(x * frame.length, w, speed, 0.5 / frame.length, (lead, 70)), level
    )


def tail_guesses(
    frame: Frame, behind: Array, lead: int, level: float, speed: float, decay: float
) -> Iterator[Profile]:
    """Steps, or pulses if the invader dies out behind, with the tail exp(−decay·x).

    Behind even a steep tail, the reactions need their time to finish. But a long wake that is
    unstable can spoil the first steps, so shorter ones follow.
    """
    jump = behind - frame.ahead
    height = max(abs(jump[lead]), 10 * level)
    for back in dict.fromkeys([max(12 * abs(speed) * decay / frame.rate, 16), 16, 8]):
        x = np.arange(-min(back, 16), np.log(height / level) + TAIL_LENGTH, TAIL_STEP)
        x -= max(back - 16, 0) * (np.minimum(x, 0) / 16) ** 4
        rise = 1 / (1 + np.exp(np.maximum(x, -50)))
        w = frame.ahead[:, None] + np.outer(jump, rise)
        if not jump[lead]:
            w[lead] += height * rise * (1 - rise)
        yield _pinned(frame, Profile(x / decay, w, speed, decay, (lead, int(np.sum(x < 0)))), level)


def corner_guess(frame: Frame, profile: Profile) -> Profile:
    """With a new tail from where the lead species' own diffusivity has fallen to the added one."""
    lead, count = profile.pin[0], len(profile.w)
    points = np.r_[np.abs(profile.w), np.zeros_like(profile.w)]
    own = -frame.flux.field.jacobian(points)[lead, count + lead]
    above = np.flatnonzero(own[: -4 * GHOSTS] > 2 * frame.added[lead])
    corner = int(above[-1]) if len(above) else profile.pin[1]
    x, w = profile.x[: corner + 1], profile.w[:, : corner + 1]
    more = np.arange(TAIL_STEP, TAIL_LENGTH, TAIL_STEP)
    tail = frame.ahead[:, None] + np.outer(w[:, -1] - frame.ahead, np.exp(-more))
    x = np.r_[x - x[-1], more / profile.decay]
    return replace(profile, x=x, w=np.c_[w, tail], pin=(lead, corner))


def _pinned(frame: Frame, profile: Profile, level: float) -> Profile:
    lead = profile.pin[0]
    beyond = np.flatnonzero(np.abs(profile.w[lead] - frame.ahead[lead]) >= level)
    return replace(profile, pin=(lead, int(beyond[-1]))) if len(beyond) else profile

"""Expressions for what is chosen or drawn on the page: initial shapes, and strokes of a brush."""

from collections.abc import Sequence

import numpy as np

SHAPES = ("level", "bump", "patch", "step", "wave", "noise")
_MOST_DISCS = 150


def _from(axis: str, centre: float) -> str:
    return f"{axis} {'-+'[centre < 0]} {abs(centre):.8g}" if centre else axis


def _distance(centre: Sequence[float]) -> str:
    parts = [_from(axis, each) for axis, each in zip("xy", centre, strict=False)]
    return f"{'abs' if len(parts) == 1 else 'hypot'}({', '.join(parts)})"


def shape(kind: str, low: float, high: float, centre: Sequence[float], width: float) -> str:
    """One that goes from `low` to `high`."""
    forms = {
        "bump": f"exp(-({_distance(centre)}/{width:g})^2)",
        "patch": f"({_distance(centre)} < {width:g})",
        "step": f"(1 - tanh(({_from('x', centre[0])})/{width:g}))/2",
        "wave": f"(1 + cos(2*pi*({_from('x', centre[0])})/{width:g}))/2",
    }
    if kind not in forms:
        return f"uniform({low:g}, {high:g})" if kind == "noise" else f"{high:g}"
    return f"{low:g} + " * bool(low) + f"{high - low:g}*{forms[kind]}"


def stroke(points: Sequence[Sequence[float]], radius: float) -> str:
    """A test for the places within the radius of a path."""
    path = np.array(points, dtype=np.float64)
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    places = np.linspace(0, along[-1], min(1 + int(2 * along[-1] / radius + 0.5), _MOST_DISCS))
    centres = np.array([np.interp(places, along, each) for each in path.T]).T
    distances = [_distance(each) for each in centres.tolist()]
    nearest = distances[0] if len(distances) == 1 else f"min({', '.join(distances)})"
    return f"{nearest} < {radius:.6g}"

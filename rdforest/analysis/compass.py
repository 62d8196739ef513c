"""Directions on a map, as bearings: 0 is north (+y), and 90 is east (+x)."""

import math

from rdforest.errors import InputError
from rdforest.grid.grid import Grid

POINTS = {"N": 0, "NE": 45, "E": 90, "SE": 135, "S": 180, "SW": 225, "W": 270, "NW": 315}
EAST = 90.0
Direction = str | float | None


def heading(bearing: float) -> tuple[float, float]:
    """The unit vector (x, y). Along an axis, its other part is exactly 0."""
    angle = math.radians(bearing)
    return round(math.sin(angle), 15), round(math.cos(angle), 15)


def read_bearing(direction: Direction, grid: Grid) -> float:
    if direction is None:
        return EAST
    words = str(direction).strip().upper().replace("-", "", str(direction)[:1].isalpha())
    for word in ("NORTH", "EAST", "SOUTH", "WEST"):
        words = words.replace(word, word[0])
    try:
        bearing = float(POINTS.get(words, words)) % 360
    except ValueError:
        bearing = math.nan
    if math.isnan(bearing):
        remedy = f"Give one of {', '.join(POINTS)}, or degrees clockwise from north (+y)."
        raise InputError(f"{direction!r} is not a direction", remedy, key="direction")
    if len(grid.axes) < 2 and heading(bearing)[1]:
        remedy = "Give E (+x) or W, or give the grid a y axis."
        raise InputError("the case has no y axis", remedy, key="direction")
    return bearing


def bearing_name(bearing: float) -> str:
    return next((name for name, value in POINTS.items() if value == bearing), f"{bearing:g}°")

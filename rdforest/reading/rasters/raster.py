"""One band of a raster, not yet read."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rdforest.arrays import Array
from rdforest.errors import InputError

LONGITUDE_LATITUDE = "EPSG:4326"
IN_TURN = "A parameter can also take each in turn, at its own 'times'."
Read = Callable[[slice, slice], Array]


@dataclass(frozen=True)
class Raster:
    """With `transform` (a, b, c, d, e, f), the corner of a cell is at x = a·column + b·row + c and
    y = d·column + e·row + f. `read` gives some rows and columns, with NaN for no data.

    `units` are those of x and y, if the file names them apart from its `crs`.
    """

    shape: tuple[int, int]
    transform: tuple[float, ...]
    read: Read
    crs: str = ""
    units: str = ""
    palette: bool = False
    line: bool = False

    @property
    def box(self) -> list[float]:
        """West, south, east and north."""
        return self.box_of((0, self.shape[1]), (0, self.shape[0]))

    def box_of(self, columns: tuple[int, int], rows: tuple[int, int]) -> list[float]:
        a, b, c, d, e, f = self.transform
        corners = np.array([[a * i + b * j + c, d * i + e * j + f] for i in columns for j in rows])
        return [*corners.min(axis=0), *corners.max(axis=0)]

    def scaled(self, factor: float, units: str) -> "Raster":
        return replace(self, transform=tuple(factor * each for each in self.transform), units=units)

    def facing(self, longitude: float) -> "Raster":
        """A raster in degrees, with that longitude on it or near it, and far from any seam."""
        a, b, c, d, *rest = self.transform
        columns, period = self.shape[1], round(360 / abs(a or 1))
        if b or d or not 0 < period <= columns or abs(period * abs(a) - 360) > 0.02 * abs(a):
            turns = round((longitude - c - a * columns / 2) / 360)
            return replace(self, transform=(a, b, c + 360 * turns, d, *rest))
        first = round((longitude - c) / a - period / 2)

        def read(rows: slice, across: slice) -> Array:
            wanted = (np.arange(period)[across] + first) % period
            runs = np.split(wanted, 1 + np.flatnonzero(np.diff(wanted) < 0))
            return np.hstack([self.read(rows, slice(int(r[0]), int(r[-1]) + 1)) for r in runs])

        transform = (a, b, c + a * first, d, *rest)
        return replace(self, shape=(self.shape[0], period), transform=transform, read=read)


def pick_band(count: int, band: int | None) -> int:
    """Its index, counted from 0."""
    if not 1 <= (band or (count == 1)) <= count:
        cause = f"has {count} band{'s' * (count != 1)}" + (f", and no band {band}" if band else "")
        remedy = f"Choose one with band = N, from 1 to {count}."
        raise InputError(cause, remedy if band else f"{remedy} {IN_TURN}")
    return (band or 1) - 1

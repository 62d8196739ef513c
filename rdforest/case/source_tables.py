"""The keys of the tables that stand in for a value: a raster, shapes, points, or a time series."""

import datetime as dt
from typing import Annotated, Literal

from pydantic import Field

from rdforest.case.schema import Count, Number, Numbers, Pair, Positive, Table, Where


class RasterTable(Table):
    file: str
    band: Count | None = None
    variable: str | None = None
    time: dt.datetime | dt.date | Number | None = None
    classes: list[Number] | dict[Annotated[str, Field(pattern=r"^-?\d+$")], Number] | None = None
    default: Number | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    missing: Numbers | None = None
    nodata: Number | None = None
    resampling: Literal["nearest", "mode", "bilinear", "average", "min", "max"] | None = None
    crs: str | int | None = None
    times: Annotated[list[dt.datetime | dt.date | str | float], Field(min_length=1)] | None = None
    between: Literal["ramps", "steps"] = "ramps"
    repeat: Positive | None = None


class ShapesTable(Table):
    """`default` is the value where there is no feature."""

    file: str
    layer: str | None = None
    where: Where = Field(default_factory=dict)
    column: str | None = None
    classes: list[Number | str] | dict[str, Number] | None = None
    default: Number = 0.0
    scale: Number = 1.0
    offset: Number = 0.0
    missing: Numbers | None = None
    nodata: Number | None = None
    crs: str | int | None = None


class FromTable(Table):
    where: Where = Field(default_factory=dict)
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None


class PointsTable(FromTable):
    """`amount` and `density` are each a number or the name of a column."""

    points: str | Annotated[list[Pair], Field(min_length=1)]
    x: str = "x"
    y: str = "y"
    amount: float | str | None = None
    density: float | str | None = None
    radius: Positive | None = None
    crs: str | int | None = None


class SeriesTable(FromTable):
    series: str
    column: str
    time: str = "time"
    between: Literal["ramps", "steps"] = "ramps"
    scale: Number = 1.0
    offset: Number = 0.0
    missing: Numbers | None = None
    dates: Literal["dmy", "mdy", "ymd", "excel"] | None = None

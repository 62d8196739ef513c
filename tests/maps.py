"""A small map whose every cell is known, and ways to write and load it."""

import numpy as np
import rasterio
from support import one_species

import rdforest

UTM = "EPSG:32619"
# Column i and row j, counted from the south, hold i + 10j.
SOUTH_UP = np.arange(4) + 10.0 * np.arange(3)[:, None]
NORTH_UP = rasterio.Affine(100, 0, 500000, 0, -100, 5000300)
AXES = {
    "x": {"start": 5e5, "end": 500400, "cells": 4},
    "y": {"start": 5e6, "end": 5000300, "cells": 3},
}
BRIEF = {"end": 1, "step": 1}


def tiff(values, name="map.tif", transform=NORTH_UP, crs=UTM, **profile):
    bands = np.asarray(values)[None] if np.ndim(values) == 2 else np.asarray(values)
    count, height, width = bands.shape
    with rasterio.open(
        name, "w", "GTiff", width, height, count, crs, transform, bands.dtype, **profile
    ) as file:
        file.write(bands)
    return name


def loaded(source, space=None, **entries):
    space = space or {"like": source["file"]}
    return rdforest.run(one_species(source, BRIEF, grid=space, nonnegative=False, **entries))

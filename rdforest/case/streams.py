"""Seeded random numbers."""

from zlib import crc32

import numpy as np


def stream(seed: int, *names: str) -> np.random.Generator:
    """A stream for each thing that is drawn, so that draws for one leave the others unchanged."""
    return np.random.default_rng([seed, *(crc32(name.encode()) for name in names)])

"""One convolution on 1024² cells, over a bare rfft2 and its inverse with the same padding.

Run it on an idle machine: python benchmarks/convolution.py
"""

import time

import numpy as np
from scipy import fft

from rdforest.grid.convolution import Convolution
from rdforest.grid.grid import Axis
from rdforest.model.dispersal import Dispersal

CELLS, REPEATS = 1024, 9
KERNELS = [("gaussian", 1), ("gaussian", 20), ("uniform", 2), ("exponential", 3), ("power", 3)]


def fields():
    centres = np.arange(CELLS) - CELLS / 2
    distance = np.hypot(centres, centres[:, None])
    yield "filled", np.random.default_rng(0).random((CELLS, CELLS))
    yield "patch", 1.0 * (distance < 100)
    # Its tail spans thirty orders of magnitude, so it takes two bands.
    yield "front", 1 / (1 + np.exp((distance - 200) / 7))


def ratio(ours, bare):
    """They take turns, so that both meet the same state of the machine."""
    best = [np.inf, np.inf]
    for _ in range(REPEATS):
        for index, work in enumerate((ours, bare)):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best[0] / best[1], best[0]


def main():
    axes = [Axis(name, 0, CELLS, CELLS) for name in "xy"]
    print("| kernel | scale in cells | method | " + " | ".join(name for name, _ in fields()) + " |")
    for shape, scale in KERNELS:
        kernel = Dispersal(shape, scale, 2.0, (0.0, 0.0), stays=False)
        convolve = Convolution(kernel, axes, None)
        padded = [fft.next_fast_len(CELLS + int(min(kernel.reach, CELLS - 1)), real=True)] * 2
        found = [
            ratio(
                lambda w=w, convolve=convolve: convolve(w),
                lambda w=w, padded=padded: fft.irfft2(fft.rfft2(w, padded), padded),
            )
            for _, w in fields()
        ]
        cells = " | ".join(f"{each:.2f} ({1e3 * seconds:.0f} ms)" for each, seconds in found)
        print(f"| {shape} | {scale} | {convolve.method} | {cells} |")


if __name__ == "__main__":
    main()

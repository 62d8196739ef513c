"""Kernels on cells, against quadrature of their densities."""

import numpy as np
import pytest
from scipy import integrate

from rdforest.grid.convolution import Convolution
from rdforest.grid.grid import Axis
from rdforest.grid.weights import cell_weights
from rdforest.model.dispersal import Dispersal

DENSITIES = {
    "gaussian": lambda z: np.exp(-z * z / 2),
    "exponential": lambda z: np.exp(-z),
    "uniform": lambda z: 1.0 * (z < 1),
    "power": lambda z: (1 + z * z) ** -2.5,
}


def kernel(shape, scale, *drift, stays=False):
    return Dispersal(shape, scale, 2.5, drift, stays)


def quad(function, low, high):
    return integrate.quad(function, low, high, epsabs=0, epsrel=1e-10, limit=200)[0]


def mass(shape, scale, axes):
    ring = (lambda d: 2) if axes == 1 else (lambda d: 2 * np.pi * d)
    last = scale if shape == "uniform" else np.inf
    return quad(lambda d: ring(d) * DENSITIES[shape](d / scale), 0, last)


@pytest.mark.parametrize("shape", ["gaussian", "exponential", "power"])
def test_weights_are_integrals_over_oblong_cells(shape):
    axes = Axis("x", 0, 20, 20), Axis("y", 0, 12, 20)
    shares, first = cell_weights(kernel(shape, 1.3, 0.3, -0.8), axes)
    for row, column in [(0, 0), (-2, 1), (3, -4), (9, 7)]:
        wanted = integrate.dblquad(
            lambda y, x: DENSITIES[shape](np.hypot(x - 0.3, y + 0.8) / 1.3),
            column - 0.5, column + 0.5, 0.6 * (row - 0.5), 0.6 * (row + 0.5), epsabs=0,
        )[0]  # fmt: skip
        found = shares[row - first[0], column - first[1]]
        assert found == pytest.approx(wanted / mass(shape, 1.3, 2), rel=1e-6)


def test_a_disc_is_shared_by_area():
    axes = Axis("x", 0, 9, 9), Axis("y", 0, 9, 9)
    shares, first = cell_weights(kernel("uniform", 0.6, 0, 0), axes)
    segment = (0.36 * np.arccos(0.5 / 0.6) - 0.5 * np.sqrt(0.11)) / (np.pi * 0.36)
    wanted = [[0, segment, 0], [segment, 1 - 4 * segment, segment], [0, segment, 0]]
    assert first == (-1, -1)
    np.testing.assert_allclose(shares, wanted, atol=1e-12)


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("shape", DENSITIES)
@pytest.mark.parametrize("scale", [1e-3, 0.4, 30])
def test_no_mass_is_lost_on_periodic_axes(shape, axes, scale):
    ring = Axis("x", 0, 8, 16, True), Axis("y", 0, 9, 6, True)
    shares, _ = cell_weights(kernel(shape, scale, *[0.25, 2][:axes]), ring[:axes])
    assert shares.min() >= 0
    assert shares.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("shape", DENSITIES)
def test_gain_is_the_transform_of_the_density(shape, axes):
    from scipy.special import i0, j0

    def transform(along):
        ring = (lambda d: 2) if axes == 1 else (lambda d: 2 * np.pi * d)
        last = {"uniform": 1.5, "power": 3000}.get(shape, 150)
        integrand = lambda d: ring(d) * DENSITIES[shape](d / 1.5) * along(d)  # noqa: E731
        return integrate.quad(integrand, 0, last, limit=2000)[0] / mass(shape, 1.5, axes)

    found, east = kernel(shape, 1.5, *[0] * axes), (1, 0)[:axes]
    wave = transform(lambda d: np.cos(0.4 * d) if axes == 1 else j0(0.4 * d))
    assert found.gain(0.4j, east) == pytest.approx(wave, rel=1e-5)
    growth = transform(lambda d: np.cosh(0.2 * d) if axes == 1 else i0(0.2 * d))
    assert found.gain(0.2, east) == (np.inf if shape == "power" else pytest.approx(growth))


@pytest.mark.parametrize("seed", range(40))
def test_every_way_to_convolve_gives_the_matrix_product(seed):
    random = np.random.default_rng(seed)
    axes = [
        Axis(name, 0, random.uniform(3, 12), int(random.integers(1, 14)), random.random() < 0.3)
        for name in "xy"[: 1 + seed % 2]
    ]
    shape, stays = list(DENSITIES)[seed // 2 % 4], random.random() < 0.5
    chosen = kernel(
        shape, 10 ** random.uniform(-1, 0.7), *random.normal(size=len(axes)), stays=stays
    )
    size = (axes[-1].cells if axes[1:] else 1, axes[0].cells)
    mask = random.random(size) < 0.8 if random.random() < 0.5 else None
    field = random.random(size) * (random.random(size) < 0.4) * (1 if mask is None else mask)
    wanted = (Convolution(chosen, axes, mask).matrix() @ field.ravel()).reshape(size)
    for method in ["fft", "sum", *["sums"] * (shape == "gaussian" or len(axes) == 1)]:
        found = Convolution(chosen, axes, mask, method)(field)
        np.testing.assert_allclose(found, wanted, atol=1e-13)
        assert found.min() >= 0
        assert not stays or found.sum() == pytest.approx(field.sum())


def test_an_fft_leaves_far_cells_empty():
    axes, field = (Axis("x", 0, 256, 256), Axis("y", 0, 256, 256)), np.zeros((256, 256))
    field[20, 20], field[230, 230] = 1e6, 1e-9
    found = Convolution(kernel("gaussian", 3, 0, 0), axes, None, "fft")(field)
    assert not found[60:190].any()
    assert found[190:].sum() == pytest.approx(1e-9, rel=1e-9)

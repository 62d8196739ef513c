"""The suite's problems, for solvers other than rdforest. This needs NumPy alone.

All use cell centres, closed sides and the same fluxes, so that they differ in time stepping only.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

# Of the landscape's classes: open ground, and three kinds of forest.
CAPACITIES, DIFFUSIVITIES = (0.2, 1, 2, 1.5), (0.6, 0.2, 0.1, 0.15)
WIND = (0.5, 0.25)
RHO, H = np.linspace(2, 10, 200), np.linspace(0.5, 7, 200)
# Of the ensemble, these members are checked, and timed for a solver that loops over them.
SAMPLED = slice(None, None, 67)


def forest_pest(u, v, n, rho, h):
    return rho * v - (v - 1) ** 2 * u - u - u * n, u - h * v, (u - 2) * n


def gray_scott(u, v, feed, kill):
    return feed * (1 - u) - u * v * v, u * v * v - (feed + kill) * v


def logistic(w):
    return (w * (1 - w),)


def seasonal_logistic(w, capacity, growth):
    return (growth * w * (1 - w / capacity),)


def season(t, sin, greatest):
    return 3 * greatest(sin(2 * np.pi * t), 0) - 0.3


def koren(behind, ahead, least, greatest):
    """How far the limited value at a face lies above its upwind cell."""
    smooth = behind / 6 + ahead / 3
    rising = greatest(least(least(behind, ahead), smooth), 0.0)
    return rising + least(greatest(greatest(behind, ahead), smooth), 0.0)


def mature_forest(pest, rho=6.0, h=2.0):
    v = 1 + np.sqrt(np.maximum(rho / h - 1, 0))
    return np.broadcast_arrays(h * v, v, pest)


@dataclass(frozen=True)
class Problem:
    """`fastest` bounds the rate of the fastest decay, which limits an explicit step."""

    title: str
    shape: tuple[int, ...]
    side: float
    end: float
    reaction: Callable
    parameters: tuple
    diffusivities: tuple[float, ...]
    initial: Callable
    fastest: float
    mask: Callable | None = None
    # Whether the last species has the diffusivity D·u·N, and drifts with WIND.
    crowding: bool = False
    # On a landscape, the reaction's last parameter is the `season`, and the flux is
    # −(harmonic mean of `conductivity`)·∇(`motility`·w). Each is a map or 1.
    landscape: bool = False
    conductivity: np.ndarray | float = 1.0
    motility: np.ndarray | float = 1.0

    @property
    def spacing(self) -> float:
        return self.side / self.shape[0]

    @property
    def centres(self) -> list[np.ndarray]:
        """x and y. A field is indexed in that order."""
        return list((np.indices(self.shape) + 0.5) * self.spacing) if self.side else []

    def habitat(self) -> np.ndarray:
        return 1.0 * self.mask(*self.centres) if self.mask else np.ones(self.shape)

    def conductances(self) -> list[np.ndarray]:
        """Along each axis, those of the face after each cell, over Δ². The last is closed."""
        here, found = np.broadcast_to(self.conductivity, self.shape), []
        for axis in range(len(self.shape)):
            after = np.roll(here, -1, axis)
            found.append(2 * here * after / (here + after) / self.spacing**2)
            np.moveaxis(found[-1], axis, 0)[-1] = 0
        return found

    def start(self) -> np.ndarray:
        return np.array(self.initial(*self.centres)) * self.habitat()


def invasion(cells: int) -> Problem:
    def initial(x, y):
        return mature_forest(0.5 * np.exp(-((x - 32) ** 2 + (y - 32) ** 2) / 4))

    title, fastest = f"`pest-invasion`, {cells}²", 8 * (cells / 64) ** 2 + 2
    return Problem(title, (cells, cells), 64, 8, forest_pest, (6, 2), (0, 0, 1), initial, fastest)


def land_cover(shape: tuple[int, int]) -> np.ndarray:
    """Four classes, cut from noise of all scales, so that patches go down to single cells."""
    random = np.random.default_rng(0)
    waves = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij"))
    spectra = np.fft.fft2(random.standard_normal((2, *shape))) / (waves + 2 / shape[0])
    wooded, kind = (each / each.std() for each in np.fft.ifft2(spectra).real)
    return np.where(wooded > np.median(wooded), 1 + np.digitize(kind, [-0.5, 0.5]), 0)


def landscape(shape: tuple[int, int], ecological: bool) -> Problem:
    """43 km across. Fick's law, ∇·(D∇w), or ecological diffusion, ∇²(Dw)."""
    cover, side = land_cover(shape), 43.0
    capacity, diffusivity = np.array(CAPACITIES)[cover], np.array(DIFFUSIVITIES)[cover]
    title = f"landscape, {shape[0]} × {shape[1]}, {'ecological' if ecological else 'Fickian'}"
    return Problem(
        title, shape, side, 10, seasonal_logistic, (capacity,), (1,),
        lambda x, y: [0.1 * (np.hypot(x - 18, y - 20) < 0.5)],
        fastest=8 * max(DIFFUSIVITIES) * (shape[0] / side) ** 2 + 5, landscape=True,
        **{"motility" if ecological else "conductivity": diffusivity},
    )  # fmt: skip


def _patch(x, y):
    return mature_forest(0.5 * np.maximum(0, 1 - ((x - 32) ** 2 + (y - 32) ** 2) / 8))


def _blob(x, y):
    v = 0.25 * np.exp(-((x - 60) ** 2 + 2 * (y - 70) ** 2) / 100)
    return 1 - 2 * v, v


_MEMBERS = tuple(each.ravel() for each in np.meshgrid(RHO, H, indexing="ij"))
PROBLEMS = {
    "landscape": landscape((453, 357), ecological=False),
    "ecological": landscape((453, 357), ecological=True),
    "large": landscape((1359, 1073), ecological=False),
    **{f"invasion-{cells}": invasion(cells) for cells in (256, 512)},
    # The diffusivity D·u·N reaches 2.02.
    "windy": replace(
        invasion(512), title="`windy-invasion`, 512²", diffusivities=(0, 0, 0.25),
        initial=_patch, crowding=True, fastest=8 * 64 * 2.02,
    ),
    "masked": replace(
        invasion(512), title="masked invasion, 512²", mask=lambda x, y: np.sin(x) * np.sin(y) < 0.5
    ),
    "pattern": Problem(
        "Gray-Scott, 128²", (128, 128), 128, 2000, gray_scott, (0.04, 0.06), (0.16, 0.08), _blob,
        fastest=1.45,
    ),
    "front": Problem(
        "Fisher's front, 10,000 cells", (10_000,), 1000, 400, logistic, (), (1,),
        lambda x: [np.exp(-x * x)], fastest=401.5,
    ),
    "ode": Problem(
        "`pest-cycle`", (1,), 0, 60, forest_pest, (6, 3), (0, 0, 0),
        lambda: mature_forest([0.005], h=3), fastest=5,
    ),
    "ensemble": Problem(
        "`pest-outcomes`, 200 × 200", (40_000,), 0, 200, forest_pest, _MEMBERS, (0, 0, 0),
        lambda: mature_forest(0.005, *_MEMBERS), fastest=25,
    ),
}  # fmt: skip

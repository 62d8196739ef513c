"""The residuals of a fit, their derivatives, and their least squares."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from rdforest.arrays import Array
from rdforest.studies.differences import Stencil
from rdforest.studies.ensemble.ensemble import Ensemble
from rdforest.studies.fitting.setup import SCALE, Setup
from rdforest.studies.inputs import relative_step

_MOST_ITERATIONS = 150


class Optimum(NamedTuple):
    values: Array
    squares: float
    converged: bool = True


class Misfit:
    """`reason` is why the last member that failed did so. `runs` counts the members.

    `hemmed` is true if a run failed right beside the last point.
    """

    def __init__(self, setup: Setup, ensemble: Ensemble, tick: Callable[[], None]) -> None:
        self.setup, self.ensemble, self._tick = setup, ensemble, tick
        self.runs, self.reason, self.notes = 0, "", list[str]()
        self.hemmed = False
        self.step = relative_step(setup.case)
        table, names = setup.table, list(setup.columns)
        self._modelled = [not name.startswith(SCALE) for name in setup.names]
        self._scales = np.array([table.scale.get(name, 1.0) for name in names])
        self._scaled = [
            names.index(n.removeprefix(SCALE)) for n in setup.names if n.startswith(SCALE)
        ]
        self._weights = np.array([table.weights.get(name, 1.0) for name in names])[
            setup.data.columns
        ]
        self.observed = self._transformed(setup.data.values)
        self._known: tuple[bytes, Array, Array | None] = (b"", self.observed, None)

    def scales(self, rows: Array) -> Array:
        scales = np.tile(self._scales, (len(rows), 1))
        scales[:, self._scaled] = rows[:, np.logical_not(self._modelled)]
        return scales

    def predicted(self, rows: Array) -> Array:
        """For each row of free values, in the data's units. NaN where a run failed."""
        distinct: dict[tuple[float, ...], int] = {}
        places = [distinct.setdefault(tuple(row), len(distinct)) for row in rows[:, self._modelled]]
        outcome = self.ensemble.run(np.array(list(distinct)))
        self.runs, self.notes = self.runs + len(distinct), outcome.notes
        self.reason = next(iter(outcome.failures.values()), self.reason)
        self._tick()
        scales = self.scales(rows)[:, self.setup.data.columns]
        return np.asarray(outcome.results["predicted"][places] * scales)

    def residuals(self, rows: Array) -> Array:
        """Observed less predicted."""
        return self.observed - self._transformed(self.predicted(rows))

    def _transformed(self, values: Array) -> Array:
        if self.setup.table.errors == "log":
            values = np.log(np.maximum(values + self.setup.table.offset, 1e-250))
        return np.asarray(self._weights * values)

    def at(self, values: Array, slopes: bool) -> tuple[Array, Array]:
        """The residuals, and if asked for their Jacobian, which cells give at no more cost."""
        key, residuals, jacobian = self._known
        if key != values.tobytes() or (slopes and jacobian is None):
            low, high = self.setup.low, self.setup.high
            sizes = np.maximum(np.abs(values), np.where(low > 0, low, 1e-3 * (high - low)))
            stencil = Stencil(values, self.step * sizes, low, high)
            whole = slopes or self.ensemble.as_cells
            found = self.residuals(stencil.rows if whole else values[None])
            residuals = found[0] if np.abs(found[0]).max() < 1e100 else found[0] * np.nan
            jacobian = np.nan_to_num(stencil.slopes(found).T, posinf=0, neginf=0) if whole else None
            self.hemmed = bool(np.isnan(found).any())
            self._known = values.tobytes(), residuals, jacobian
        return residuals, np.empty(0) if jacobian is None else jacobian

    def minimise(self, start: Array, held: int | None = None, accuracy: float = 1e-10) -> Optimum:
        """Over all values but the one held. Those with a positive lower bound move by factors."""
        free = np.arange(len(start)) != held
        low, high = self.setup.low[free], self.setup.high[free]
        # Neither tolerances nor first steps should depend on units.
        logs, unit = low > 0, np.maximum(np.abs(start[free]), 1e-3 * (high - low))
        size = float(np.linalg.norm(self.observed)) or 1.0

        def inner(values: Array) -> Array:
            ratios: Array = values / unit
            return np.where(logs, 1 + np.log(np.where(logs, ratios, 1)), ratios)

        def outer(z: Array) -> Array:
            values = start.copy()
            values[free] = (unit * np.where(logs, np.exp(np.where(logs, z - 1, 0)), z)).clip(
                low, high
            )
            return values

        def jacobian(z: Array) -> Array:
            values = outer(z)
            slopes = self.at(values, True)[1][:, free]
            return np.asarray(slopes * np.where(logs, values[free], unit) / size)

        # The search cannot leave a bound that it starts on.
        least, most = inner(low), inner(high)
        margin = 1e-4 * np.minimum(most - least, 1)
        first = inner(start[free].clip(low, high)).clip(least + margin, most - margin)
        residuals = self.at(outer(first), False)[0]
        if not free.any() or np.isnan(residuals).any():
            return Optimum(outer(first), float(np.nan_to_num(residuals @ residuals, nan=np.inf)))
        with np.errstate(all="ignore"):
            found = least_squares(
                lambda z: self.at(outer(z), False)[0] / size, first, jacobian,
                (least, most), ftol=max(accuracy, self.step**2 / 100),
                xtol=self.step / 1e4, gtol=1e-15, max_nfev=_MOST_ITERATIONS,
            )  # fmt: skip
        return Optimum(outer(found.x), 2 * found.cost * size**2, found.status > 0)

"""Sobol's and Morris's indices over ranges, through SALib."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rdforest.arrays import Array
from rdforest.errors import InputError, SimulationError, import_extra
from rdforest.studies.ensemble.job import Outcome
from rdforest.studies.inputs import Varied

DEFAULT_SAMPLES = {"sobol": 1024, "morris": 40}
# Our names for SALib's.
_NAMES = {
    "sobol": {"first": "S1", "first_error": "S1_conf", "total": "ST", "total_error": "ST_conf"},
    "morris": {"mu": "mu", "mu_star": "mu_star", "mu_star_error": "mu_star_conf", "sigma": "sigma"},
}
_MOST_RUNS = 5_000_000


class Indices:
    """SALib works on the unit cube, so that ranges in any units and log ranges are alike to it."""

    def __init__(self, method: str, varied: Sequence[Varied], samples: int, seed: int) -> None:
        if not 4 <= samples <= _MOST_RUNS / (len(varied) + 2):
            remedy = f"Give from 4 to {_MOST_RUNS // (len(varied) + 2):,}."
            raise InputError(f"cannot be {samples}", remedy, "samples")
        if len(varied) < 2:
            raise InputError("indices compare two ranges or more", "Add one, or use `sweep`.")
        # SALib takes a seed of 0 for none.
        self._method, self._varied, self._seed = method, varied, seed + 1
        count, sample = len(varied), import_extra(f"SALib.sample.{method}", "studies").sample
        names = [str(index) for index in range(count)]
        self._cube = {"num_vars": count, "names": names, "bounds": [[0, 1]] * count}
        self._options = {"calc_second_order": False} if method == "sobol" else {}
        with warnings.catch_warnings(action="ignore"):
            self._shares = sample(self._cube, samples, seed=self._seed, **self._options)
        self.rows: Array = np.array(
            [v.at(s) for v, s in zip(varied, self._shares.T, strict=True)]
        ).T

    def compute(
        self, outputs: Sequence[str], run: Callable[[Array], Outcome]
    ) -> tuple[dict[str, Any], list[str]]:
        outcome, names = run(self.rows), _NAMES[self._method]
        for index, reason in sorted(outcome.failures.items())[:1]:
            pairs = zip(self._varied, self.rows[index], strict=True)
            where = ", ".join(f"{each.name} = {value:.6g}" for each, value in pairs)
            raise SimulationError(
                f"{len(outcome.failures):,} of the {len(self.rows):,} runs failed, and indices "
                f"need them all. With {where}: {reason}",
                "Narrow the ranges. `rdforest sweep` shows where the case fails.",
            )
        found = np.full((len(names), len(outputs), len(self._varied)), np.nan)
        notes, results = list(outcome.notes), np.array([outcome.results[each] for each in outputs])
        for index, (name, values) in enumerate(zip(outputs, results, strict=True)):
            if absent := np.isnan(values).sum():
                notes.append(f"{name} has no indices, since {absent:,} runs give it no value.")
            elif np.ptp(values) <= 1e-9 * np.abs(values).max():
                notes.append(f"{name} has no indices, since it is the same in all runs.")
            else:
                analysed = self._analyse(values)
                found[:, index] = [analysed[each] for each in names.values()]
        if self._method == "sobol" and (found[1::2] > 0.1).any():
            notes.append("Some indices are uncertain by over 0.1. Use more --samples.")
        variables: dict[str, Any] = {
            name: (("output", "parameter"), each) for name, each in zip(names, found, strict=True)
        }
        variables["value"] = ("output", results.mean(axis=1))
        variables["deviation"] = ("output", results.std(axis=1))
        variables["range"] = (("parameter", "end"), [[v.first, v.last] for v in self._varied])
        return variables, notes

    def _analyse(self, values: Array) -> Any:
        analyse = import_extra(f"SALib.analyze.{self._method}", "studies").analyze
        inputs = [self._shares] if self._method == "morris" else []
        # Older versions of SALib seed NumPy's global generator, which is the user's.
        state = np.random.get_state()
        try:
            with warnings.catch_warnings(action="ignore"):
                return analyse(self._cube, *inputs, values, seed=self._seed, **self._options)
        finally:
            np.random.set_state(state)

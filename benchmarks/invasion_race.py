"""Time to an error of 1e-3 on pest-invasion: rdforest beside Devito and py-pde.

Every solver uses the same five-point Laplacian, and its error is the relative L2 distance of the
final N from the time-converged solution on that grid. Each method gets the fewest steps that are
stable and accurate enough. Runs are interleaved, and the medians are reported.
"""

import argparse
import json
import math
import os
import platform
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
TARGET = 1e-3
# ∫N and max N at t = 8, from an independent integration with no time error.
KNOWN = {256: (4908.95044, 3.3415155), 512: (4888.40629, 3.3399019), 1024: (4883.21652, 3.3394896)}
# How far along the negative real axis each explicit method is stable.
REACH = {"midpoint": 2.0, "adams-bashforth": 1.0, "runge-kutta": 2.785}
METHODS = {
    "rdforest": ["strang"],
    "devito": ["midpoint", "adams-bashforth"],
    "py_pde": ["runge-kutta", "adams-bashforth"],
}

# py-pde allocates whole fields at each step, and glibc may hand them back to the system each
# time. Its manual does not mention this cure, so it runs as a further entry.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**31)}


class Solver:
    """A solver's script in a process of its own, started with empty caches."""

    def __init__(
        self, name: str, python: str, cells: int, scratch: Path, tuned: bool = False
    ) -> None:
        self.name, self._file = name, scratch / f"{name}.npy"
        environment = os.environ | {"RDFOREST_CACHE": str(scratch), "TMPDIR": str(scratch)}
        environment |= KEEP_MEMORY if tuned else {}
        self.note = ", allocator tuned" if tuned else ""
        self._process = subprocess.Popen(
            [python, HERE / "solvers" / f"with_{name}.py", str(cells)],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment,
        )  # fmt: skip

    def solve(self, method: str, steps: int) -> tuple[np.ndarray, dict]:
        print(method, steps, self._file, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        if not answer:
            sys.exit(f"{self.name} failed: see its message above.")
        return np.load(self._file), json.loads(answer)

    def close(self) -> None:
        self._process.communicate()


@dataclass
class Entry:
    solver: Solver
    method: str
    steps: int
    error: float
    version: str
    compile: float
    seconds: list[float] = field(default_factory=list)


def converged(solver: Solver, cells: int) -> tuple[np.ndarray, float]:
    """Richardson's extrapolation of two fine runs, checked against the known values."""
    (coarse, first), (fine, _) = solver.solve("strang", 800), solver.solve("strang", 1600)
    reference = fine + (fine - coarse) / 3
    if cells in KNOWN:
        np.testing.assert_allclose(
            [reference.mean() * 64**2, reference.max()], KNOWN[cells], rtol=1e-7
        )
    return reference, first["compile"]


def qualify(solver: Solver, method: str, cells: int, reference: np.ndarray) -> Entry:
    """Start at the stability limit, and add steps until the error is under the target."""
    # The Laplacian's largest eigenvalue, and the pest's mortality on top.
    fastest = 8 * (cells / 64) ** 2 + 2
    steps = math.ceil(8 * fastest / REACH[method]) if method in REACH else 100
    compiling = 0.0
    for _ in range(8):
        pest, times = solver.solve(method, steps)
        compiling = max(compiling, times["compile"])
        error = float(np.linalg.norm(pest - reference) / np.linalg.norm(reference))
        if error <= TARGET:
            return Entry(
                solver, method, steps, error, times["version"], compiling, [times["stepping"]]
            )
        order = 4 if method == "runge-kutta" else 2
        steps = math.ceil(steps * 1.005 * ((error / TARGET) ** (1 / order) if error < 1 else 1.05))
    sys.exit(f"{solver.name} with {method} did not reach {TARGET}.")


def race(cells: int, pythons: dict[str, str], repeats: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        solvers = [Solver(name, python, cells, Path(scratch)) for name, python in pythons.items()]
        if "py_pde" in pythons:
            solvers.append(Solver("py_pde", pythons["py_pde"], cells, Path(scratch), tuned=True))
        reference, compiling = converged(solvers[0], cells)
        entries = [
            qualify(s, method, cells, reference) for s in solvers for method in METHODS[s.name]
        ]
        entries[0].compile = compiling
        # Only a solver's best method is worth repeating.
        best = [
            min((e for e in entries if e.solver is s), key=lambda e: e.seconds[0]) for s in solvers
        ]
        # Quick runs are the noisiest, so they get three times as many turns.
        for turn in range(1, 3 * repeats):
            for entry in (each for each in best if turn % 3 == 0 or each.seconds[0] < 10):
                entry.seconds.append(entry.solver.solve(entry.method, entry.steps)[1]["stepping"])
        for solver in solvers:
            solver.close()
    ours = statistics.median(entries[0].seconds)
    for entry in entries:
        median = statistics.median(entry.seconds)
        print(
            f"| {cells}² | {entry.solver.name.replace('_', '-')} {entry.version}"
            f"{entry.solver.note} | {entry.method} "
            f"| {entry.steps} | {entry.error:.1e} | {entry.compile:.1f} "
            f"| {median:.2f} | {median / ours:.1f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, nargs="+", default=[512, 1024])
    parser.add_argument("--devito", metavar="PYTHON", help="an interpreter that has Devito")
    parser.add_argument("--py-pde", metavar="PYTHON", help="an interpreter that has py-pde")
    parser.add_argument("--py-pde-up-to", type=int, default=512, metavar="CELLS")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| cells | solver | method | steps | error | compile (s) | stepping (s) | ratio |")
    print("|---" * 8 + "|")
    for cells in options.cells:
        py_pde = options.py_pde if cells <= options.py_pde_up_to else None
        pythons = {"rdforest": sys.executable, "devito": options.devito, "py_pde": py_pde}
        race(cells, {name: python for name, python in pythons.items() if python}, options.repeats)


if __name__ == "__main__":
    main()

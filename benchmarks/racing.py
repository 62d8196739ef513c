"""Running the solvers' scripts, and finding the least effort at which a method is good enough."""

import json
import math
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

# py-pde and SciPy allocate whole fields at each step, and take up to three times as long if glibc
# hands them back to the system each time.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**31)}


class Solver:
    """A solver's script in a process of its own, started with empty caches."""

    def __init__(self, name: str, python: str, problem: str, scratch: Path) -> None:
        self.name, self._file = name, scratch / f"{name}.npy"
        environment = os.environ | {"RDFOREST_CACHE": str(scratch), "TMPDIR": str(scratch)}
        # Its threads would fight with those of the compiled right-hand side.
        environment["OPENBLAS_NUM_THREADS"] = "1"
        script = Path(__file__).parent / "solvers" / f"with_{name.lower().replace('-', '_')}.py"
        self._process = subprocess.Popen(
            [python, script, problem], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
            env=environment | ({} if name == "rdforest" else _KEEP_MEMORY),
        )  # fmt: skip

    def solve(self, method: str, effort: int) -> tuple[np.ndarray, dict]:
        # Idle threads of the last solver spin for a while.
        time.sleep(0.05)
        print(method, effort, self._file, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        if not answer:
            sys.exit(f"{self.name} failed: see its message above.")
        return np.load(self._file), json.loads(answer)

    def close(self) -> None:
        self._process.communicate()


@dataclass
class Entry:
    """The error falls as the effort to the power `order`. Under the effort `least` it blows up."""

    solver: Solver
    method: str
    order: float
    least: int
    effort: int
    error_of: Callable[[np.ndarray], float]
    version: str = ""
    compile: float = 0.0
    # By effort
    errors: dict[int, float] = field(default_factory=dict)
    times: dict[int, list[float]] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return statistics.median(self.times[self.effort])

    def run(self, effort: int) -> float:
        state, answer = self.solver.solve(self.method, effort)
        self.version, self.compile = answer["version"], max(self.compile, answer["compile"])
        self.times.setdefault(effort, []).append(answer["stepping"])
        with np.errstate(all="ignore"):
            self.errors[effort] = float(np.nan_to_num(self.error_of(state), nan=1e9, posinf=1e9))
        return self.errors[effort]

    def qualify(self, target: float) -> None:
        """Settle on an effort that reaches the target, within a few per cent of the least."""
        effort, near = max(self.effort, self.least), 1.06 ** (4 if self.order == 1 else 1)
        for _ in range(16):
            error = self.errors.get(effort) or self.run(effort)
            enough = min((n for n, e in self.errors.items() if e <= target), default=math.inf)
            short = max((n for n in self.errors if n < enough), default=self.least - 1)
            if enough <= max(short * near, short + 1):
                break
            factor = (error / target) ** (1 / self.order) if error < 10 else 1.1
            guess = math.ceil(effort * min(max(1.01 * factor, 0.2), 20))
            if error <= target and factor * near > 1:
                break
            inside = short < guess < enough or enough == math.inf
            effort = guess if inside else max(math.isqrt(max(short, 1) * enough), short + 1)
            effort = self.least if guess < self.least and short < self.least else effort
        if enough == math.inf:
            sys.exit(f"{self.solver.name} with {self.method} did not reach {target}.")
        self.effort = enough


def interleave(entries: list[Entry]) -> None:
    """Nine runs of each, or three if one takes seconds. Slow losers are not repeated."""
    best = {each.solver: each for each in sorted(entries, key=lambda each: -each.seconds)}
    for turn in range(1, 9):
        for each in entries:
            if each.seconds < 3 or (turn % 3 == 0 and each is best[each.solver]):
                each.run(each.effort)

"""Random reactions with thresholds, corners and seasons, against SciPy.

For SciPy each jump is a ramp too steep to tell from one, on which a density slides as it should.
To search more seeds: `PYTHONPATH=tests python tests/engine/test_random_switches.py FIRST LAST`.
"""

import sys

import numpy as np
import pytest
from support import by_scipy, system

import rdforest

RAMP, END, CLOSE = 1e-7, 4.0, 1e-5


def above(level):
    return (1 + np.tanh(level / RAMP)) / 2


# Each is a term as rdforest reads it, and as a function of t, its species w and the other, o.
GROWTH = [
    ("1.5*{w}*(1 - {w})", lambda t, w, o: 1.5 * w * (1 - w)),
    ("-0.3*{w}", lambda t, w, o: -0.3 * w),
    ("0.4*{o} - 0.5*{w}", lambda t, w, o: 0.4 * o - 0.5 * w),
    ("0.3 + 0.3*sin(3*t)", lambda t, w, o: 0.3 + 0.3 * np.sin(3 * t)),
    ("(3*max(sin(6*t), 0) - 0.6)*{w}", lambda t, w, o: (3 * max(np.sin(6 * t), 0) - 0.6) * w),
    ("min({w}, 0.4) - 0.5*{w}*{o}", lambda t, w, o: min(w, 0.4) - 0.5 * w * o),
    ("abs({o} - 0.5) - {w}", lambda t, w, o: abs(o - 0.5) - w),
]
SWITCHES = [
    ("0", lambda t, w, o: 0),
    ("-where({w} > 0, 0.45, 0)", lambda t, w, o: -0.45 * np.tanh(w / RAMP)),
    ("-({w} > 0)*(0.2 + 0.3*{o})", lambda t, w, o: -np.tanh(w / RAMP) * (0.2 + 0.3 * o)),
    ("-where({w} > 0.62, 2*{w}, 0)", lambda t, w, o: -2 * w * above(w - 0.62)),
    ("where({w} < 0.23, 0.8, 0)", lambda t, w, o: 0.8 * above(0.23 - w)),
    ("where({w} > 0.47, 0.2, -0.4)*{w}", lambda t, w, o: (0.6 * above(w - 0.47) - 0.4) * w),
    ("-1.3*{w}*({o} > 0.55)", lambda t, w, o: -1.3 * w * above(o - 0.55)),
]


def error(seed):
    random = np.random.default_rng(seed)
    terms = [[table[random.integers(len(table))] for table in (GROWTH, SWITCHES)] for _ in "uv"]
    start = random.uniform(0.05, 1, 2)
    reactions = {
        w: " + ".join(text.format(w=w, o=o) for text, _ in own)
        for (w, o), own in zip(("uv", "vu"), terms, strict=True)
    }
    case = system(reactions, dict(zip("uv", start.tolist(), strict=True)), {"end": END})
    found = rdforest.run(case, {"output.times": []}).to_array().values[:, -1]

    def rates(t, state):
        return [sum(f(t, state[k], state[1 - k]) for _, f in terms[k]) for k in (0, 1)]

    exact = by_scipy(rates, start, [0, END], "Radau", rtol=1e-9, atol=1e-10, max_step=0.05)[:, -1]
    return np.abs(found - exact).max() / max(np.abs(exact).max(), 1)


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 40))]
)
def test_thresholds_corners_and_seasons_together(seed):
    assert error(seed) < CLOSE


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            print(seed, f"{error(seed):.1e}", flush=True)
        except rdforest.RdforestError as failure:
            print(seed, failure.cause, flush=True)

import json

import numpy as np
import pytest
from support import command, final, grid, one_species, save

import rdforest


def heat(time, *cells, **entries):
    mode = "*".join(f"cos(pi*{name})" for name in "xy"[: len(cells)])
    return one_species(
        f"1 + {mode}",
        time,
        reaction="w",
        diffusivity=0.1,
        grid=grid(*cells),
        output={"times": []},
        **entries,
    )


def true_error(case):
    result = rdforest.run(case)
    axes = len(case["grid"])
    exact = np.e * (1 + (result.w.values[0] - 1) * np.exp(-0.1 * axes * np.pi**2))
    return np.linalg.norm(final(result) - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("cells", [(12,), (12, 10)])
def test_the_error_in_space_is_estimated(cells):
    case = heat({"end": 1, "step": 0.002}, *cells)
    result = rdforest.converge(case).sel(refinement="space", species="w")
    assert result.order == pytest.approx(2, abs=0.05)
    assert result.error == pytest.approx(true_error(case), rel=0.03)


@pytest.mark.parametrize(("sigma", "order"), [(0.5, 2), (1, 1)])
def test_the_error_in_time_is_estimated(sigma, order):
    case = heat({"end": 1, "step": 0.07}, 500, scheme={"sigma": sigma})
    report = json.loads(command("converge", save(case), "--json").stdout)
    assert report["time"]["w"]["order"] == pytest.approx(order, abs=0.05)
    assert report["error"] == pytest.approx(true_error(case), rel=0.03)


def test_the_error_of_adaptive_steps_is_estimated():
    case = one_species(1, {"end": 5, "tolerance": 1e-3}, reaction="w", output={"times": []})
    result = rdforest.converge(case)
    assert result.refinement.values.tolist() == ["time"]
    assert result.error.item() == pytest.approx(
        abs(final(rdforest.run(case)) / np.exp(5) - 1), rel=0.1
    )


def test_an_exact_run_has_no_order_and_noise_is_not_refined():
    outcome = command(
        "converge",
        save(one_species("uniform(0, 1)", {"end": 1, "step": 0.5}, reaction=1, grid=grid(5))),
        "--json",
    )
    report = json.loads(outcome.stdout)
    assert (report["time"]["w"]["order"], report["space"]) == (None, None)
    assert "noise" in report["notes"][0]


def test_a_case_far_from_converged_is_called_so():
    outcome = command(
        "converge", "fisher-front", "--set", "grid.x.cells=12", "--set", "time.end=20"
    )
    assert "has not converged in space" in outcome.stdout

"""Sensitivities against closed forms."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import command, grid, one_species, save, signed

import rdforest

ONCE = {"end": 1, "step": 1}


def formula(text, **parameters):
    """A case whose final value is the formula."""
    return one_species(0, ONCE, reaction=text, nonnegative=False, parameters=parameters)


def test_local_sensitivities_of_logistic_growth():
    case = one_species(0.5, {"end": 3}, reaction="r*w*(1 - w/K)", parameters={"r": 0.8, "K": 4})
    found = rdforest.sensitivity(case, vary=["r", "K", "initial.w"], of="final_w")

    def w(r, K, start):
        return K / (1 + (K / start - 1) * np.exp(-r * found.time.values))

    point = np.array([0.8, 4, 0.5])
    exact = np.array([w(*(point + 1e-30j * each)).imag * 1e30 for each in np.eye(3)])
    assert_allclose(found.course_derivative[:, 0], exact, atol=1e-6)
    assert_allclose(found.elasticity[0], exact[:, -1] * point / w(*point)[-1], rtol=1e-6)


def test_a_value_on_its_bound_is_differenced_from_inside():
    found = rdforest.sensitivity(formula("exp(3*a)", a={"value": 1, "max": 1}), of="final_w")
    assert abs(found.derivative.item() - 3 * np.exp(3)) <= found.derivative_error.item() < 1e-3


@pytest.mark.parametrize(
    "time", [{"end": 0.1}, {"end": 0.1, "step": 1e-3}], ids=["adaptive", "fixed"]
)
def test_the_sensitivity_to_a_diffusivity(time):
    hostile = {"left": {"value": 0}, "right": {"value": 0}}
    case = one_species(
        "sin(pi*x)", time, diffusivity="D", parameters={"D": 2}, grid=grid(100), boundary=hostile
    )
    found = rdforest.sensitivity(case, of="final_w")
    assert found.elasticity.item() == pytest.approx(-0.2 * np.pi**2, rel=2e-3)


def test_the_spacing_of_the_records_does_not_show():
    case = signed({"p": "k*q", "q": "-k*p"}, k=1) | {"time": {"end": 400}}
    found = rdforest.sensitivity(case, of="period,high_p")
    assert_allclose(found.elasticity[:, 0], [-1, 0], atol=1e-3)


def test_the_time_of_an_event():
    case = formula("1") | {"events": {"cut": {"at": 0.25, "set": {"w": 0}}}}
    found = rdforest.sensitivity(case, vary=["events.cut.at"], of="final_w")
    assert found.derivative.item() == pytest.approx(-1)


def test_by_default_the_parameters_that_take_part():
    found = rdforest.sensitivity("pest-cycle", {"time.end": 3}, of="peak_N")
    assert set(found.parameter.values) == {"rho", "s", "h", "alpha", "B", "C", "eps0"}


def test_sobol_indices_of_ishigamis_function():
    case = formula("sin(p) + 7*sin(q)^2 + 0.1*r^4*sin(p)", p=0, q=0, r=0)
    vary = dict.fromkeys("pqr", (-np.pi, np.pi))
    found = rdforest.sensitivity(case, vary=vary, of="final_w", samples=8192).isel(output=0)
    p, q, pr = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    for name, parts in (("first", [p, q, 0]), ("total", [p + pr, q, pr])):
        miss = abs(found[name] - np.divide(parts, p + q + pr))
        assert (miss < 0.01).all() and (miss < found[f"{name}_error"]).all()


def test_morris_indices_of_a_sum():
    vary = {"a": (0, 2), "b": (1, 100, "log"), "c": (0, 1)}
    case = formula("-3*a + log10(b) + 0*c", a=1, b=1, c=1)
    found = rdforest.sensitivity(case, vary=vary, method="morris", of="final_w").isel(output=0)
    assert_allclose(
        [found.mu, found.mu_star, found.sigma], [[-6, 2, 0], [6, 2, 0], [0] * 3], atol=1e-9
    )


def test_indices_are_not_made_from_some_of_the_runs():
    with pytest.raises(rdforest.SimulationError, match="indices need them all"):
        rdforest.sensitivity(
            formula("sqrt(a) + b", a=1, b=1), vary={"a": (-1, 9), "b": (0, 1)}, samples=16
        )
    with pytest.warns(rdforest.RdforestWarning, match="period has no indices"):
        vary = {"h": (2, 3), "rho": (5.9, 6)}
        found = rdforest.sensitivity("pest-cycle", vary=vary, of="period,peak_N", method="morris")
    assert found.mu.isnull().values.tolist() == [[True, True], [False, False]]


@pytest.mark.parametrize(
    "words", ["", "--vary a=0:1 --vary b=0:1", "--vary a=0:1 --vary b=0:1 --method morris"]
)
def test_the_command(words):
    case = save(formula("a + 2*b", a=1, b=1))
    fields = json.loads(command("sensitivity", case, *words.split(), "-o", "s.nc", "--json").stdout)
    measure, expected = {"local": ("derivative", 2), "sobol": ("first", 0.8), "morris": ("mu", 2)}[
        fields["method"]
    ]
    assert fields["outputs"]["final_w"]["inputs"]["b"][measure] == pytest.approx(expected, abs=0.01)
    assert command("plot", "s.nc").exit_code == 0 and Path("s.png").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--of peak_M", "Did you mean"),
        ("--vary hh", "not a parameter"),
        ("--vary h=1:2", "two ranges"),
        ("--vary h=1:2 --vary rho", "a range for each"),
        ("--vary h=1:2 --method local", "take no ranges"),
        ("--set h=2 --of period", "has no period"),
        ("--set h=2+t/100 --vary h", "not one number"),
    ],
)
def test_bad_studies(words, cause):
    outcome = command("sensitivity", "pest-cycle", *words.split())
    assert outcome.exit_code == 2 and cause in outcome.stderr


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("SALib.sample.sobol", "sensitivity pest-cycle --vary h=2:3 --vary s=1:2", "studies"),
        ("distributed", "sweep pest-cycle --vary h=2,3 --scheduler 127.0.0.1:1", "cluster"),
    ],
)
def test_a_missing_extra(monkeypatch, module, words, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in command(*words.split()).stderr

"""The order of each transport term, by manufactured solutions."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from support import final, grid, orders

import rdforest

x, y, t, w, h = sympy.symbols("x y t w h")
SMOOTH_WIND = ["0.5 + 0.3*sin(2*pi*x + t)", "-0.4 + 0.2*cos(2*pi*(x + y))"]
TERMS = {
    "diffusivity": {
        "diffusivity": ["0.02*(1 + w**2)*h*(2 + sin(2*pi*x + t))", "0.05*w*(2 + cos(2*pi*y))"]
    },
    "wind": {"velocity": SMOOTH_WIND},
    "attraction": {"attraction": {"to": "h**2", "strength": "0.02*(1 + t)"}},
    "carrier": {"diffusivity": ["0.01*h", "0.02"], "velocity": SMOOTH_WIND, "carrier": "w*h/4"},
    "together": {
        "diffusivity": ["0.02*w*h", "0.03*(2 + sin(2*pi*x + t))"],
        "velocity": SMOOTH_WIND,
        "attraction": {"to": "h**2", "strength": "0.02*(1 + t)"},
    },
}
TERMS["together with a carrier"] = TERMS["together"] | {"carrier": "w/8 + h/10"}


def manufactured(terms, dimensions, cells, sides):
    """The error in w when a source makes known fields the solution. The host h moves too."""
    axes = [x, y][:dimensions]
    flat = {y: sympy.Rational(1, 8)} if dimensions == 1 else {}
    exact = {
        w: (2 + sympy.sin(2 * sympy.pi * x - t) * sympy.cos(2 * sympy.pi * y + t) / 2).subs(flat),
        h: (2 + sympy.cos(2 * sympy.pi * (x + y) + t) / 3).subs(flat),
    }

    def read(text):
        return sympy.sympify(text).subs(flat)

    def at(text):
        return read(text).subs(exact)

    carrier, pull = at(terms.get("carrier", "w")), terms.get("attraction", {"to": 0, "strength": 0})
    fluxes = [
        (at(v) + at(pull["strength"]) * at(pull["to"]).diff(axis)) * carrier
        - at(d) * carrier.diff(axis)
        for axis, d, v in zip(
            axes, terms.get("diffusivity", [0, 0]), terms.get("velocity", [0, 0]), strict=False
        )
    ]
    source = exact[w].diff(t) + sum(
        flux.diff(axis) for flux, axis in zip(fluxes, axes, strict=True)
    )
    host = exact[h].diff(t) - sum(exact[h].diff(axis, 2) for axis in axes) / 50
    written = {
        key: [str(read(each)) for each in value] if isinstance(value, list) else value
        for key, value in terms.items()
    }
    case = {
        "equations": {
            "w": written | {"reaction": f"{source} + ({exact[w]} - w)*h/4"},
            "h": {"reaction": f"{host} + (w - ({exact[w]}))/4", "diffusivity": 0.02},
        },
        "initial": {str(name): str(field) for name, field in exact.items()},
        "grid": grid(
            *[cells] * dimensions, periodic=[str(axis) for axis in axes if sides == "periodic"]
        ),
        "time": {"end": 0.25, "step": 0.5 / cells},
        "output": {"times": []},
    }
    if sides != "periodic":
        names = ["left", "right", "bottom", "top"][: 2 * dimensions]
        case["boundary"] = {"h": {side: {"value": str(exact[h])} for side in names}}
        case["boundary"]["w"] = {
            side: {"value": str(carrier)}
            if sides == "value"
            else {"influx": str((-1) ** i * fluxes[i // 2])}
            for i, side in enumerate(names)
        }
    result = rdforest.run(case)
    assert result.retries == 0
    truth = sympy.lambdify(axes, exact[w].subs(t, 0.25))(
        *np.meshgrid(*(result[str(axis)] for axis in axes))
    )
    return np.abs(final(result) - truth)


@pytest.mark.parametrize("dimensions", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", TERMS)
def test_second_order_for_each_term_and_all_together(name, dimensions):
    errors = [manufactured(TERMS[name], dimensions, n, "periodic") for n in (48, 96, 192)]
    assert orders([error.mean() for error in errors]).min() > 1.85
    # A limiter flattens extremes, so alone the wind is of second order only in the mean.
    if "diffusivity" in TERMS[name]:
        assert_allclose(orders([error.max() for error in errors]), 2, atol=0.15)


@pytest.mark.parametrize("dimensions", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "sides"), [("together", "value"), ("together", "influx"), ("wind", "value")]
)
def test_second_order_up_to_the_sides(name, sides, dimensions):
    errors = [manufactured(TERMS[name], dimensions, n, sides) for n in (32, 64, 128)]
    assert orders([np.sqrt((error**2).mean()) for error in errors]).min() > 1.85

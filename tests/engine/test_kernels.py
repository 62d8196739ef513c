"""The compiled kernels against the NumPy operator, on random grids, masks and boundaries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from random_cases import operator_of, random_case, random_state
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rdforest.engine.codegen.updates import euler_stage, runge_kutta_stage
from rdforest.engine.compiled import compile_rates
from rdforest.engine.context import Context
from rdforest.engine.methods import tableaus
from rdforest.engine.methods.explicit import RungeKuttaStep
from rdforest.engine.methods.splitting.coefficients import AxisCoefficients
from rdforest.engine.methods.splitting.implicit import ImplicitTransport
from rdforest.engine.methods.splitting.reaction import Reaction
from rdforest.engine.methods.splitting.step import Step
from rdforest.engine.space.operator import perron_roots
from rdforest.engine.spectrum import ReactionBounds, TransportBounds, is_local
from rdforest.engine.state import aligned_zeros

# Rows of over one segment, and enough of them for two workers and several stages in a pass.
SHAPES = [None, None, (4300,), (61, 170), (1030, 9), None]
SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 48))]


def started(seed, simplified=lambda table: table):
    case = random_case(seed, SHAPES[seed % len(SHAPES)], step=1)
    case["equations"] = {name: simplified(each) for name, each in case["equations"].items()}
    operator = operator_of(case)
    context, w = Context(operator.problem, 2), random_state(operator, seed)
    state = context.new_state()
    for index, field in enumerate(w):
        state[index][...] = field
    return operator, context, state, w


def fields(state):
    return np.array([state[index] for index in range(len(state))])


@pytest.mark.parametrize("seed", SEEDS)
def test_explicit_steps(seed):
    operator, context, state, w = started(seed)
    limited = operator.limited(operator.values(0.1, w))
    terms = [operator.terms_of(*each) for each in enumerate(limited)]

    def rate(t, w):
        values = operator.values(t, w)
        return np.reshape([sum(term.rate(values) for term in each) for each in terms], w.shape)

    stencil, trial = compile_rates(context, terms, runge_kutta_stage), context.new_state()
    tau = 0.01 / max(operator.spectral_bound(0.1, w), 1)
    for tableau in (tableaus.chebyshev(seed % 12), tableaus.strong_stability_preserving()):
        step = RungeKuttaStep(context)
        step(stencil, tableau, state, trial, 0.1, tau)
        rows, rates = tableau.butcher(), np.zeros((len(tableau.c), *w.shape))
        for j, share in enumerate(tableau.c):
            rates[j] = rate(0.1 + share * tau, w + tau * np.tensordot(rows[j], rates, 1))
        for ours, weights in ((fields(trial) - w, tableau.b), (fields(step.error), tableau.e)):
            assert_allclose(ours, tau * np.tensordot(weights @ rows[1:], rates, 1), atol=1e-12)
    new = aligned_zeros(*w[0].shape)
    stencil = compile_rates(context, terms[:1], euler_stage)
    sweep = stencil.sweep(stages=1, fields=len(w) + 3, numbers=4, reports=1)
    sweep.fields[0] = *state.addresses, *(each.ctypes.data for each in (new, state[0], new))
    sweep.numbers[0] = 0.1, tau, 0.25, 0
    sweep.run()
    assert_allclose(new, 0.75 * (w[0] + tau * rate(0.1, w)[0]), atol=1e-14)


@pytest.mark.parametrize("seed", SEEDS)
def test_bounds_on_the_spectrum(seed):
    operator, context, state, w = started(seed)
    values = operator.values(0.1, w)
    terms = operator.terms(operator.limited(values))
    expected = np.zeros((2, len(w), len(w)))
    for term in terms:
        expected[int(is_local(term)), term.own] += term.bounds(values)
    moving = TransportBounds(context, [each for each in terms if not is_local(each)])(state, 0.1)
    reacting = ReactionBounds(context, [each for each in terms if is_local(each)])(state, 0.1)
    assert_allclose(reacting.densities, w.max(axis=(1, 2)))
    for term in (each for each in terms if type(each).__name__ == "Reaction"):
        blocks = term.jacobian(values).sum(axis=0).reshape(len(w), -1)
        blocks[term.own] = np.minimum(blocks[term.own], 0)
        assert_allclose(reacting.decay[term.own], abs(blocks).max(axis=1), atol=1e-14)
    size, exact = w[0].size, np.zeros_like(moving)
    for i, j in np.ndindex(exact.shape):
        parts = [each.jacobian(values) for each in terms if each.own == i and not is_local(each)]
        exact[i, j] = abs(sum(parts)[:, j * size : (j + 1) * size]).sum(1).max() if parts else 0
    assert perron_roots(exact)[0] <= perron_roots(moving)[0] * (1 + 1e-12)
    assert (moving <= 6 * expected[0]).all()


def linear(table):
    """The implicit solvers take coefficients that do not depend on the species that they move."""
    kept = {key: table[key] for key in ("diffusivity", "velocity") if key in table}
    kept = {key: [f"({each})".replace("u", "K") for each in value] for key, value in kept.items()}
    return {key: [each.replace("v", "K") for each in value] for key, value in kept.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_implicit_transport(seed):
    """A step at σ = 1 is (I − τAx) w* = w + τbx, and then the same along y."""
    operator, context, state, w = started(seed, linear)
    axes = [AxisCoefficients(context, 0, axis) for axis in range(len(operator.mesh.inner))]
    central, tau = not operator.limited(operator.values(0.11, w))[0], 0.01
    implicit = ImplicitTransport(context, 0, axes)
    assert implicit._attempt(state, Step(0.1, tau, 0.105, 1), 1.0, central)
    expected, values = w[0].ravel(), operator.values(0.11, 0 * w)
    for axis in range(len(axes)):
        matrix, source = sparse.eye_array(expected.size), 0
        for term in operator_of_axis(operator, axis, central):
            matrix = matrix - tau * term.jacobian(values)[:, : expected.size]
            source = source + term.rate(values)
        expected = spsolve(matrix.tocsc(), expected + tau * source)
    assert_allclose(state.spare.ravel(), expected, rtol=1e-9, atol=1e-14)


def operator_of_axis(operator, axis, central):
    for term in operator.terms_of(0, not central):
        name = type(term).__name__
        if name in ("Diffusion", "Exchange") or (central and name == "Advection"):
            part = type(term)(term.problem, term.mesh, 0, term.limited)
            part.acting = [flow for flow in term.acting if flow.places.axis == axis]
            yield part


@pytest.mark.parametrize("seed", SEEDS)
def test_the_reaction_step(seed):
    operator, context, state, w = started(seed)
    Reaction(context, alone=True).advance(state, 0.1, 0.01)
    terms = [each for each in operator.terms([True] * len(w)) if type(each).__name__ == "Reaction"]
    ends = [operator.values(0.1, w), operator.values(0.11, fields(state))]
    mean = [sum(term.rate(values) for values in ends) / 2 for term in terms]
    # Across the jump of one of the reactions the trapezoid rule may have no solution.
    smooth = (abs(w - 0.6) > 0.02).all(axis=0)
    expected = 0.01 * np.reshape(mean, w.shape)
    assert_allclose((fields(state) - w)[:, smooth], expected[:, smooth], atol=1e-9)

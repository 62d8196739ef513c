"""Generated loops as machine code, against NumPy."""

import ctypes
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rdforest.engine.codegen.loop import Loop, function
from rdforest.engine.jit import machine
from rdforest.engine.jit.folder import cache_folder
from rdforest.model.operations import OPERATIONS

SPECIAL = [0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 3.0, 1e-200, 1e200, np.inf, -np.inf, np.nan]


def run(loop, *arrays):
    names = [f"a{k}" for k in range(len(arrays))]
    address = machine.compiled(function(", ".join([*names, "n"]), loop.lines()))
    kernel = ctypes.CFUNCTYPE(*[ctypes.c_int64] * (len(arrays) + 2))(address)
    return kernel(*(each.ctypes.data for each in arrays), len(arrays[0]))


def applied(code, *arguments):
    loop, result = Loop(), np.zeros_like(arguments[0])
    values = [loop.load(f"at_address(a{k + 1}, 0)") for k in range(len(arguments))]
    loop.store("at_address(a0, 0)", loop.let(code, *values))
    run(loop, result, *arguments)
    return result


def arguments_for(count):
    """An odd number of them, so that some are left over from the vectors."""
    ordinary = np.random.default_rng(0).uniform(-3, 3, (count, 100))
    return np.hstack([ordinary, np.transpose(list(itertools.product(SPECIAL, repeat=count)))])


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_operation(name):
    operation = OPERATIONS[name]
    arguments = arguments_for(len(operation.partials))
    with np.errstate(all="ignore"):
        expected = operation.compute(*arguments)
    assert_allclose(applied(operation.code, *arguments), expected, rtol=1e-14, atol=1e-300)


def test_the_exponential_over_its_whole_range():
    a = np.r_[np.linspace(-707, 709.78, 10_001), 709.79, -750.0]
    with np.errstate(over="ignore"):
        assert_allclose(applied("exp({})", a), np.exp(a), rtol=7e-16)


def test_the_power_that_vectorises():
    generator = np.random.default_rng(0)
    pairs = [
        (0, 1.5),
        (0, 0),
        (0, -1),
        (1, 7),
        (-2, 3),
        (-2, 2),
        (-2, 0.5),
        (1e-200, 2),
        (1e200, 2),
    ]
    pairs += [(0, 0.01), (np.nan, 2), (np.inf, 2), (np.inf, -2)]
    random = [10 ** generator.uniform(-30, 30, 500), generator.uniform(-4, 4, 500)]
    a, b = np.hstack([np.transpose(pairs), random])
    with np.errstate(all="ignore"):
        assert_allclose(applied("power({}, {})", a, b), a**b, rtol=1e-13)


@pytest.mark.parametrize("cells", [0, 1, 7, 8, 37])
def test_reductions_and_branches(cells):
    values = np.random.default_rng(cells).integers(-9, 9, cells) * (np.arange(cells) % 19 < 3) * 1.0
    report, doubled, loop = np.array([0.5, 1.0]), np.ones(cells + 1), Loop()
    value = loop.load("at_address(a0, 0)")
    loop.keep("sum", value, "at_address(a1, 0)")
    loop.keep("greatest", value, "at_address(a1, 1)")
    loop.keep("flags", f"2 if {value} < 0.0 else 0")
    twice = loop.variable("0.0")
    with loop.only_if(f"{value} != 0.0"):
        loop.do(f"{twice} = {loop.let('2.0 * {}', value)}")
    loop.store("at_address(a2, 0)", twice)
    assert run(loop, values, report, doubled) == 2 * (values < 0).any()
    assert_array_equal(report, [0.5 + values.sum(), np.abs(values).max(initial=1)])
    assert_array_equal(doubled, [*(2 * values), 1])


def test_damaged_machine_code_is_compiled_again():
    before = set(cache_folder().glob("*.bin"))
    code, a = f"{{}} + {np.random.default_rng().integers(1, 2**40)}.0 * 0.0", np.arange(9.0)
    applied(code, a)
    new = set(cache_folder().glob("*.bin")) - before
    whole = {path: path.read_bytes() for path in new}
    for path, content in whole.items():
        path.write_bytes(content[:-40])
    machine.compiled.cache_clear()
    assert_array_equal(applied(code, a), a)
    assert any(path.read_bytes() == content for path, content in whole.items())

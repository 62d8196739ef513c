"""Every operator and function of the expression language, one row each."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """`partials` has one derivative per argument, in terms of the arguments a, b and the value f.

    `code` is the form that the operation takes in a generated kernel.
    """

    compute: Callable[..., Any]
    code: str
    partials: tuple[str, ...]


def _test(compute: Callable[..., Any], code: str, arity: int = 2) -> Operation:
    return Operation(lambda *args: compute(*args) * 1.0, f"1.0 if {code} else 0.0", ("0",) * arity)


def _numpy(name: str, *partials: str, code: str = "") -> Operation:
    slots = ", ".join(f"{{{index}}}" for index in range(len(partials)))
    return Operation(getattr(np, name), f"{code or name.replace('arc', 'a')}({slots})", partials)


def _special(name: str, partial: str) -> Operation:
    def compute(argument: Any) -> Any:
        return getattr(import_module("scipy.special"), name)(argument)

    return Operation(compute, f"{name}({{0}})", (partial,))


OPERATORS = {
    "+": Operation(np.add, "{0} + {1}", ("1", "1")),
    "-": Operation(np.subtract, "{0} - {1}", ("1", "-1")),
    "*": Operation(np.multiply, "{0} * {1}", ("b", "a")),
    "/": Operation(np.divide, "{0} / {1}", ("1/b", "-f/b")),
    "%": _numpy("mod", "1", "-floor(a/b)"),
    "^": _numpy("power", "b*a^(b - 1)", "where(a == 0, 0, f*log(a))", code="pow"),
    "negate": Operation(np.negative, "-{0}", ("-1",)),
    "<": _test(np.less, "{0} < {1}"),
    "<=": _test(np.less_equal, "{0} <= {1}"),
    ">": _test(np.greater, "{0} > {1}"),
    ">=": _test(np.greater_equal, "{0} >= {1}"),
    "==": _test(np.equal, "{0} == {1}"),
    "!=": _test(np.not_equal, "{0} != {1}"),
    "and": _test(np.logical_and, "({0} != 0.0) & ({1} != 0.0)"),
    "or": _test(np.logical_or, "({0} != 0.0) | ({1} != 0.0)"),
    "not": _test(np.logical_not, "{0} == 0.0", arity=1),
}

FUNCTIONS = {
    "abs": _numpy("abs", "sign(a)"),
    "sign": _numpy("sign", "0"),
    "floor": _numpy("floor", "0"),
    "ceil": _numpy("ceil", "0"),
    "sqrt": _numpy("sqrt", "0.5/f"),
    "exp": _numpy("exp", "f"),
    "expm1": _numpy("expm1", "exp(a)"),
    "log": _numpy("log", "1/a"),
    "ln": _numpy("log", "1/a"),
    "log2": _numpy("log2", "1/(a*log(2))"),
    "log10": _numpy("log10", "1/(a*log(10))"),
    "log1p": _numpy("log1p", "1/(1 + a)"),
    "sin": _numpy("sin", "cos(a)"),
    "cos": _numpy("cos", "-sin(a)"),
    "tan": _numpy("tan", "1 + f^2"),
    "asin": _numpy("arcsin", "1/sqrt(1 - a^2)"),
    "acos": _numpy("arccos", "-1/sqrt(1 - a^2)"),
    "atan": _numpy("arctan", "1/(1 + a^2)"),
    "atan2": _numpy("arctan2", "b/(a^2 + b^2)", "-a/(a^2 + b^2)"),
    "sinh": _numpy("sinh", "cosh(a)"),
    "cosh": _numpy("cosh", "sinh(a)"),
    "tanh": _numpy("tanh", "1 - f^2"),
    "erf": _special("erf", "2/sqrt(pi)*exp(-a^2)"),
    "erfc": _special("erfc", "-2/sqrt(pi)*exp(-a^2)"),
    "hypot": _numpy("hypot", "a/f", "b/f"),
    # These three choose a branch, and their derivative is that branch's: see derivative.py.
    "min": _numpy("minimum", "", ""),
    "max": _numpy("maximum", "", ""),
    "where": Operation(np.where, "{1} if {0} != 0.0 else {2}", ("", "", "")),
}

OPERATIONS = OPERATORS | FUNCTIONS
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# These are constant between jumps.
STEPWISE = {*COMPARISONS, "floor", "ceil", "sign"}
# These have a corner.
CORNERED = {"min", "max", "abs"}
# These have no value for some arguments, or no derivative where they do have one, as √w at 0.
SINGULAR = {"^", "sqrt", "log", "ln", "log2", "log10", "asin", "acos", "hypot", "atan2"}
# Random draws, with the number of arguments of each. They stand in initial values and events only.
NOISE = {"uniform": 2, "normal": 2, "poisson": 1, "binomial": 2}

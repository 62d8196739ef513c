import math

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from rdforest import InputError
from rdforest.engine.codegen.inputs import lift
from rdforest.engine.codegen.reaction import pass_source
from rdforest.model.derivative import derivative
from rdforest.model.evaluate import evaluate
from rdforest.model.operations import FUNCTIONS
from rdforest.model.parser import parse


def value(text, **names):
    return float(evaluate(parse(text), names))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3", 7), ("-2^2", -4), ("2^3^2", 512), ("2**-1", 0.5), ("2^-1*4", 2),
        ("8/2/2", 2), ("1 - 2 - 3", -4), ("-7 % 3", 2), ("(-2)^3", -8), ("2*-3", -6),
        ("1 < 2 < 3", 1), ("3 > 2 > 2", 0), ("not 1 > 2 and 2 > 1", 1), ("1 or 0 and 0", 1),
        ("(1 < 2) + (1 < 2)", 2), ("-(1 < 2)", -1), ("max(1, 5, 3) - min(4, 2)", 3),
        ("where(1 > 2, 10, 20)", 20), ("cos(pi)", -1), (".5e1 + 1.", 6), ("3 − 2×4²", -29),
        ("1 +\n 2", 3), ("0^0", 1),
    ],
)  # fmt: skip
def test_arithmetic(text, expected):
    assert value(text) == expected


def test_every_other_name_is_the_users():
    names = dict.fromkeys(["E", "I", "N", "S", "e", "lambda", "ρ", "gamma", "exp", "inf", "if"], 1)
    assert value(" + ".join(names), **names) == len(names)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').system('touch x')", "not code"), ("w.real", "not code"),
        ("open(1)", "not a function"), ("[1][0]", "round brackets"), ("9^9^9^9", "too large"),
        ("w + 1/9**9**9**9", "too large"), ("1e999", "too large"), ("sqrt(-1)", "undefined"),
        ("2w", "needs its '*'"), ("0,5", "decimals"), ("(1", "brackets"), ("1)", "brackets"),
        ("", "Complete"), ("exp()", "takes 1"), ("exp(1, 2)", "takes 1"), ("w = 1", "=="),
        ("(" * 500 + "1" + ")" * 500, "nested"), ("-" * 5000 + "1", "nested"),
        ("1+" * 6000 + "1", "limit"),
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_refusals(text, words):
    with pytest.raises(InputError) as error:
        parse(text)
    assert words in str(error.value)


def test_a_long_sum_needs_no_deep_recursion():
    tree = parse("+".join(["w"] * 4000))
    assert evaluate(derivative(tree, "w"), {"w": 1.0}) == 4000


@given(st.text("w1.e+-*/^%()<>=, mx", max_size=14) | st.text(max_size=8))
def test_any_text_is_parsed_or_refused(text):
    try:
        tree = parse(text)
    except InputError as error:
        assert error.cause and error.remedy
    else:
        assert tree.op


_leaves = st.sampled_from(["a", "b", "2.0", "0.5", "3.0"])
_formulas = st.recursive(
    _leaves,
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map("".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
    ),
    max_leaves=5,
)


@given(_formulas)
def test_precedence_is_pythons(text):
    try:
        expected = eval(text, {"a": 1.25, "b": 0.75})  # noqa: S307
        ours = value(text, a=1.25, b=0.75)
    except (ArithmeticError, InputError):
        return
    if isinstance(expected, float):
        assert ours == pytest.approx(expected, rel=1e-9, abs=1e-12)


_SYMPY = {
    "abs": lambda a: sympy.sqrt(a**2), "ceil": sympy.ceiling, "min": sympy.Min, "max": sympy.Max,
    "expm1": lambda a: sympy.exp(a) - 1, "log1p": lambda a: sympy.log(1 + a),
    "log2": lambda a: sympy.log(a, 2), "log10": lambda a: sympy.log(a, 10),
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
}  # fmt: skip
SMOOTH = [
    f"{name}({', '.join(['w**2 + 0.1', '3*w'][: len(row.partials)])})"
    for name, row in FUNCTIONS.items()
    if name not in ("where", "floor", "ceil", "sign")
] + ["w**w", "2**w", "w**-3", "w**-1", "w**1", "w**2.5", "(1 + w)/(2 - w**9)", "-w*w"]


@pytest.mark.parametrize("text", SMOOTH)
def test_values_and_derivatives_agree_with_sympy(text):
    w = sympy.Symbol("w", positive=True)
    formula, tree = sympy.sympify(text, {**_SYMPY, "w": w}), parse(text)
    for ours, theirs in ((tree, formula), (derivative(tree, "w"), formula.diff(w))):
        assert evaluate(ours, {"w": 0.3}) == pytest.approx(float(theirs.subs(w, 0.3)), rel=1e-13)


@pytest.mark.parametrize(
    ("text", "at", "slope"),
    [
        ("where(w > 0, w*log(w), 0)", 0, 0), ("where(w > 0, w*log(w), 0)", math.e, 2),
        ("max(w, 2*w)", -1, 1), ("floor(w) + (w > 0)", 0.5, 0), ("7 % w", 3, -2),
        ("max(sqrt(w), 1)", 0, 0),
    ],
)  # fmt: skip
def test_derivatives_follow_the_branch_taken(text, at, slope):
    assert evaluate(derivative(parse(text), "w"), {"w": np.float64(at)}) == pytest.approx(slope)


def _source(text, name):
    lifted, passes = lift([parse(text)], [name], ["x"]), ("start", "correct", "explicit")
    return "".join(pass_source(each, lifted, [True]) for each in passes)


def test_generated_source_holds_no_name_or_number_of_the_users():
    source = _source("0.123*larvae*(1 - larvae/0.123) + 0*x", "larvae")
    assert "larvae" not in source
    assert "0.123" not in source
    assert source == _source("1*w*(7 - w/4.5) + 2*x", "w")

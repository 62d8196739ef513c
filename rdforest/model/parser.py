"""Text to syntax tree, by precedence climbing.

Python's own parser will not do: `lambda` is a name here, and `^` binds as a power.
"""

import math
from collections.abc import Collection
from functools import reduce

import numpy as np

from rdforest.arrays import Value
from rdforest.errors import InputError, suggest
from rdforest.model.evaluate import compute
from rdforest.model.integrals import MEAN, TOTAL
from rdforest.model.operations import COMPARISONS, FUNCTIONS, NOISE
from rdforest.model.tokens import Token, tokenize
from rdforest.model.tree import Expr, apply, number, postorder, symbol

MAX_NESTING = 100
# Up to this exponent a written-out whole power becomes a product, which is many times faster.
MAX_WHOLE_POWER = 8
KEYWORDS = ("and", "or", "not", "pi")
# The `op` of a call that only a case can give a meaning. Its `name` is the function's.
CALL, CELL_AREA = "call", "cell_area"
_CALLS = {TOTAL: 1, MEAN: 1, CELL_AREA: 0}
_ARITIES = {name: len(each.partials) for name, each in FUNCTIONS.items()} | NOISE | _CALLS
RESERVED_FUNCTIONS = (*_ARITIES, *KEYWORDS)

_NOT, _COMPARE, _SIGN = 3, 4, 7
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "^": 8}
_BINDING |= dict.fromkeys(COMPARISONS, _COMPARE)
# What R, Python and other solvers call things.
_OTHER_FUNCTIONS = {
    name: remedy
    for names, remedy in {
        "ifelse if if_else iif piecewise": "Write where(test, value if true, value if false).",
        "laplacian laplace lap del2 nabla2 div divergence": "Diffusion is no part of a reaction. "
        "Take the term out, and give the species a diffusivity = D beside its reaction.",
        "grad gradient d_dx d_dy": "Movement is no part of a reaction. Take the term out, and "
        "give the species a velocity, or an attraction up a gradient.",
        "pmax maximum": "Write max(a, b).",
        "pmin minimum": "Write min(a, b).",
        "pow power": "Write a^b.",
        "mod": "Write a % b.",
        "heaviside step": "Write a test, such as (u > 0), which is 1 or 0.",
        "clip clamp": "Write min(max(value, low), high).",
        "runif rand random": "Write uniform(low, high).",
        "rnorm randn": "Write normal(mean, deviation).",
        "rpois": "Write poisson(mean).",
        "rbinom": "Write binomial(n, p).",
        "sum integral integrate": "Write total(value), its integral over the habitat.",
        "average avg": "Write mean(value).",
        "convolve conv kernel": "Give a table such as [kernels.fly], and write fly(value).",
    }.items()
    for name in names.split()
}


def parse(text: str, kernels: Collection[str] = ()) -> Expr:
    parser = _Parser(tokenize(text), _ARITIES | dict.fromkeys(kernels, 1))
    root = parser.expression(0)
    parser.expect("")
    _check_literals(root)
    return root


class _Parser:
    def __init__(self, tokens: list[Token], arities: dict[str, int]) -> None:
        self.tokens, self.arities = tokens[::-1], arities
        self.depth = 0

    @property
    def ahead(self) -> Token:
        return self.tokens[-1]

    def expression(self, floor: int) -> Expr:
        """Read on while operators bind tighter than `floor`."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(
                f"the expression is nested more than {MAX_NESTING} deep",
                "Name parts of it under [parameters].",
            )
        left = self.operand()
        while _BINDING.get(self.ahead.text, 0) > floor:
            if self.ahead.text in COMPARISONS:
                left = self.comparisons(left)
            elif (op := self.tokens.pop().text) == "^":
                left = _power(left, self.expression(_SIGN))
            else:
                left = apply(op, left, self.expression(_BINDING[op]))
        self.depth -= 1
        return left

    def comparisons(self, left: Expr) -> Expr:
        """`a < b < c` means `a < b and b < c`."""
        tests = []
        while self.ahead.text in COMPARISONS:
            op = self.tokens.pop().text
            right = self.expression(_COMPARE)
            tests.append(apply(op, left, right))
            left = right
        return reduce(lambda first, second: apply("and", first, second), tests)

    def operand(self) -> Expr:
        token = self.tokens.pop()
        if token.kind == "number":
            return number(float(token.text))
        if token.text == "(":
            inner = self.expression(0)
            self.expect(")")
            return inner
        if token.text in ("+", "-"):
            inner = self.expression(_SIGN)
            return inner if token.text == "+" else apply("negate", inner)
        if token.text == "not":
            return apply("not", self.expression(_NOT))
        if token.text == "pi":
            return number(math.pi)
        if token.kind == "name" and token.text not in KEYWORDS:
            return self.call(token.text) if self.ahead.text == "(" else symbol(token.text)
        raise InputError(
            f"expected a number, a name or '(' but found {_describe(token)}",
            "Complete the expression.",
        )

    def call(self, function: str) -> Expr:
        if function not in self.arities:
            raise InputError(
                f"'{function}' is not a function",
                _OTHER_FUNCTIONS.get(function.lower())
                or f"To multiply, write {function}*(...). "
                + suggest(function, self.arities, "functions and kernels"),
            )
        args: list[Expr] = []
        while self.ahead.text == ("," if args else "("):
            self.tokens.pop()
            if args or self.ahead.text != ")":
                args.append(self.expression(0))
        self.expect(")")
        if function in ("min", "max") and len(args) > 2:
            return reduce(lambda first, second: apply(function, first, second), args)
        if len(args) != (arity := self.arities[function]):
            raise InputError(
                f"{function}() takes {arity} argument{'s' * (arity != 1)}, not {len(args)}",
                "Separate arguments with commas, and write decimals with a point.",
            )
        if function in FUNCTIONS or function in NOISE:
            return apply(function, *args)
        return Expr(CALL, tuple(args), name=function)

    def expect(self, text: str) -> None:
        token = self.tokens.pop()
        if token.text == text:
            return
        if token.text == ",":
            remedy = "Write decimals with a point, as in 0.5, and no thousands separator."
        elif token.kind == "end" or token.text == ")":
            remedy = "Check that the brackets pair up."
        else:
            remedy = "Put an operator before it: a product needs its '*', as in 2*x."
        wanted = f"'{text}'" if text else "an operator"
        raise InputError(f"expected {wanted} but found {_describe(token)}", remedy)


def _describe(token: Token) -> str:
    return "the end" if token.kind == "end" else f"'{token.text}' at character {token.column}"


def _power(base: Expr, exponent: Expr) -> Expr:
    sign, size = (-1, exponent.args[0]) if exponent.op == "negate" else (1, exponent)
    if size.op == "number" and size.value.is_integer() and 1 <= size.value <= MAX_WHOLE_POWER:
        return Expr("whole_power", (base,), value=sign * size.value)
    return apply("^", base, exponent)


def _check_literals(root: Expr) -> None:
    """Refuse arithmetic on plain numbers that has no finite value, such as 9^9^9^9 or 1/0."""
    known: dict[Expr, Value] = {}
    with np.errstate(all="ignore"):
        for node in postorder(root):
            if node.op in ("name", CALL, *NOISE) or any(a not in known for a in node.args):
                continue
            known[node] = compute(node, [known[arg] for arg in node.args])
            if not np.isfinite(known[node]):
                what = "is undefined" if np.isnan(known[node]) else "is infinite or too large"
                raise InputError(
                    f"a number in the expression {what}",
                    "Keep numbers below 1e308, and check for a division by zero "
                    "or the root or logarithm of a negative number.",
                )

"""Expressions as MathML, which browsers typeset with no scripts or fonts from elsewhere.

Beside the language's own operations there are "vector", "gradient" and "divergence".
"""

import math
import re
from html import escape
from typing import NamedTuple

from rdforest.model.operations import COMPARISONS
from rdforest.model.tree import Expr, postorder

_SPELT = "alpha beta gamma delta eps epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi"
_GREEK = dict(zip(f"{_SPELT} chi psi omega".split(), "αβγδεεζηθκλμνξρστφχψω", strict=True))
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
OR, AND, TEST, SUM, PRODUCT, POWER, ATOM = range(7)
_BINDING = {"or": OR, "and": AND, "+": SUM, "-": SUM} | dict.fromkeys(COMPARISONS, TEST)
THIN, _NABLA = '<mspace width="0.12em"/>', "<mi mathvariant='normal'>∇</mi>"
# Factors run together unless they are single letters.
_STARTS_WORDY = re.compile(r"(<m(row|sup|frac)>)*(<mn>|<mi>[^<]{2})")
_ENDS_WORDY = re.compile(r"<mi>[^<]{2,}</mi>(</mrow>)*$")


class Piece(NamedTuple):
    """`binding` is how tightly it holds together."""

    markup: str
    binding: int

    def held(self, binding: int) -> str:
        inner = self.markup if self.binding >= binding else sign("(") + self.markup + sign(")")
        return f"<mrow>{inner}</mrow>"


def sign(text: str) -> str:
    return f"<mo>{escape(_SIGNS.get(text, text))}</mo>"


def name(text: str) -> str:
    stem, rest = re.split(r"(?=[\d_]|$)", text, maxsplit=1)
    if stem in _GREEK or len(stem) == 1:
        letter, below = f"<mi>{escape(_GREEK.get(stem, stem))}</mi>", rest.replace("_", " ").strip()
        return f"<msub>{letter}<mtext>{escape(below)}</mtext></msub>" if below else letter
    return f"<mi>{escape(text)}</mi>"


def _number(value: float) -> Piece:
    digits, _, power = f"{value:.10g}".partition("e")
    if not power:
        return Piece("<mi>π</mi>" if value == math.pi else f"<mn>{digits}</mn>", ATOM)
    ten = f"<msup><mn>10</mn><mn>{str(int(power)).replace('-', '−')}</mn></msup>"
    return Piece(f"<mn>{digits}</mn>{sign('×')}" * (digits != "1") + ten, PRODUCT)


def _product(node: Expr, left: Piece, right: Piece) -> Piece:
    if "<mn>1</mn>" in (left.markup, right.markup):
        return right if left.markup == "<mn>1</mn>" else left
    negative = node.args[0].op in ("negate", "*") and left.markup.startswith(sign("−"))
    first, second = left.markup if negative else left.held(PRODUCT), right.held(PRODUCT)
    wordy = _STARTS_WORDY.match(second) or _ENDS_WORDY.search(first)
    return Piece(first + (sign("·") if wordy else THIN) + second, SUM if negative else PRODUCT)


def _node(node: Expr, args: list[Piece]) -> Piece:
    match node.op:
        case "name":
            return Piece(name(node.name), ATOM)
        case "number":
            return _number(node.value)
        case "negate" | "not":
            return Piece(sign("−" if node.op == "negate" else "¬") + args[0].held(PRODUCT), SUM)
        case "*":
            return _product(node, *args)
        case "/":
            return Piece(f"<mfrac>{args[0].held(OR)}{args[1].held(OR)}</mfrac>", PRODUCT)
        case "^" | "whole_power":
            above = args[1] if args[1:] else _number(node.value)
            return Piece(f"<msup>{args[0].held(ATOM)}{above.held(OR)}</msup>", POWER)
        case "%":
            return Piece(args[0].held(POWER) + sign("mod") + args[1].held(POWER), TEST)
        case "sqrt":
            return Piece(f"<msqrt>{args[0].markup}</msqrt>", POWER)
        case "gradient":
            return Piece(_NABLA + args[0].held(ATOM), POWER)
        case "divergence":
            return Piece(_NABLA + sign("·") + args[0].held(POWER), PRODUCT)
    if (binding := _BINDING.get(node.op)) is not None:
        left = args[0].held(binding + (binding == TEST))
        return Piece(left + sign(node.op) + args[1].held(binding + 1), binding)
    listed = Piece(sign(",").join(each.held(OR) for each in args), OR).held(ATOM)
    called = f"<mi>{escape(node.name or node.op)}</mi>{listed}"
    return Piece(listed if node.op == "vector" else called, POWER)


def typeset(root: Expr) -> Piece:
    known: dict[Expr, Piece] = {}
    for node in postorder(root):
        known[node] = _node(node, [known[each] for each in node.args])
    return known[root]

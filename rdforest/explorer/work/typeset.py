"""A model's equations as MathML, which browsers typeset with no scripts or fonts from elsewhere."""

import re
from html import escape
from typing import Any

from rdforest.case.case import Problem
from rdforest.case.schema import EquationTable, ModelParts
from rdforest.model.model import Species
from rdforest.model.operations import COMPARISONS
from rdforest.model.parser import parse
from rdforest.model.tree import Expr, names_in, postorder

_SPELT = "alpha beta gamma delta eps epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi"
_GREEK = dict(zip(f"{_SPELT} chi psi omega".split(), "αβγδεεζηθκλμνξρστφχψω", strict=True))
_SIGNS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_OR, _AND, _TEST, _SUM, _PRODUCT, _POWER, _ATOM = range(7)
_BINDING = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM}
_BINDING |= dict.fromkeys(COMPARISONS, _TEST)
_THIN = '<mspace width="0.12em"/>'
# Markup, and how tightly it holds together.
Set = tuple[str, int]


def _mo(sign: str) -> str:
    return f"<mo>{escape(sign)}</mo>"


def _held(part: Set, binding: int) -> str:
    markup, own = part
    return (
        f"<mrow>{markup}</mrow>" if own >= binding else f"<mrow>{_mo('(')}{markup}{_mo(')')}</mrow>"
    )


def _name(name: str) -> str:
    stem, rest = re.split(r"(?=[\d_]|$)", name, maxsplit=1)
    if stem in _GREEK or len(stem) == 1:
        letter, below = f"<mi>{escape(_GREEK.get(stem, stem))}</mi>", rest.replace("_", " ").strip()
        return f"<msub>{letter}<mtext>{escape(below)}</mtext></msub>" if below else letter
    return f"<mi>{escape(name)}</mi>"


def _node(node: Expr, args: list[Set]) -> Set:
    match node.op:
        case "name":
            return _name(node.name), _ATOM
        case "number":
            return (
                "<mi>π</mi>"
                if f"{node.value:.9}" == "3.14159265"
                else f"<mn>{node.value:.10g}</mn>",
                _ATOM,
            )
        case "negate" | "not":
            return _mo("−" if node.op == "negate" else "¬") + _held(args[0], _PRODUCT), _SUM
        case "*":
            between = _mo("·") if re.match(r"(<m(row|sup|frac)>)*<mn>", args[1][0]) else _THIN
            left = _held(args[0], _SUM if node.args[0].op == "negate" else _PRODUCT)
            return left + between + _held(args[1], _PRODUCT), _SUM if left.startswith(
                f"<mrow>{_mo('−')}"
            ) else _PRODUCT
        case "/":
            return f"<mfrac>{_held(args[0], _OR)}{_held(args[1], _OR)}</mfrac>", _PRODUCT
        case "^" | "whole_power":
            above = _held(args[1], _OR) if args[1:] else f"<mn>{node.value:g}</mn>"
            return f"<msup>{_held(args[0], _ATOM)}{above}</msup>", _POWER
        case "%":
            return _held(args[0], _POWER) + _mo("mod") + _held(args[1], _POWER), _TEST
        case "sqrt":
            return f"<msqrt>{args[0][0]}</msqrt>", _POWER
    if (binding := _BINDING.get(node.op)) is not None:
        left = _held(args[0], binding + (binding == _TEST))
        return left + _mo(_SIGNS.get(node.op, node.op)) + _held(args[1], binding + 1), binding
    inside = _mo(",").join(_held(each, _OR) for each in args)
    return f"<mi>{node.op}</mi>{_held((inside, _OR), _ATOM)}", _POWER


def expression(text: Any) -> Set:
    if isinstance(text, dict):
        return "<mtext>[from a file]</mtext>", _ATOM
    if isinstance(text, list):
        return _held((_mo(",").join(expression(each)[0] for each in text), _OR), _ATOM), _ATOM
    known: dict[Expr, Set] = {}
    for node in postorder(root := parse(str(text))):
        known[node] = _node(node, [known[each] for each in node.args])
    return known[root]


def _equation(
    name: str, table: EquationTable, species: Species, axes: int
) -> tuple[str, list[Any]]:
    """Also the entries that it shows."""
    d, carrier = "∂" if axes else "d", table.carrier or name
    line = (
        f"<mfrac><mrow><mi>{d}</mi>{_name(name)}</mrow><mrow><mi>{d}</mi><mi>t</mi></mrow></mfrac>"
    )
    line, shown = line + _mo("=") + _held(expression(table.reaction), _SUM), [table.reaction]

    def product(*entries: Any) -> str:
        shown.extend(entries)
        return _THIN.join(_held(expression(each), _PRODUCT) for each in entries)

    def along(entry: Any) -> Any:
        return entry if not isinstance(entry, list) or axes == 2 else entry[0]

    def gradient(entry: Any) -> str:
        shown.append(entry)
        return f"{_THIN}<mi mathvariant='normal'>∇</mi>{_held(expression(entry), _ATOM)}"

    fluxes = []
    if axes and species.diffuses:
        fluxes.append(("+", product(along(table.diffusivity)) + gradient(carrier)))
    if axes and not all(each.is_zero for each in species.velocity):
        fluxes.append(("−", product(along(table.velocity), carrier)))
    if axes and species.attraction and table.attraction:
        fluxes.append(
            ("−", product(table.attraction.strength, carrier) + gradient(table.attraction.to))
        )
    for sign, flux in fluxes:
        line += f"{_mo(sign)}<mi mathvariant='normal'>∇</mi>{_mo('·')}{_held((flux, _OR), _ATOM)}"
    return line, shown


def equations(parts: ModelParts, problem: Problem) -> str:
    """With the definitions that they use."""
    lines, entries, defined = [], [], dict[str, str]()
    for species in problem.model.species:
        table = parts.equations[species.name]
        line, shown = _equation(species.name, table, species, len(problem.grid.axes))
        lines.append(f"<div><math displaystyle='true'>{line}</math></div>")
        entries += shown
    while entries:
        if isinstance(entry := entries.pop(0), list):
            entries += entry
        elif isinstance(entry, str):
            for name in sorted(names_in(parse(entry)) & parts.definitions.keys() - defined.keys()):
                defined[name] = _name(name) + _mo("=") + expression(parts.definitions[name])[0]
                entries.append(parts.definitions[name])
    where = ", &ensp;".join(f"<math>{each}</math>" for each in defined.values())
    return "".join(lines) + f"<div>with &nbsp;{where}</div>" * bool(where)

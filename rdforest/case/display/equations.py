"""A model's equations, definitions and events, as HTML."""

from collections.abc import Iterator
from html import escape
from typing import Any

from rdforest.case.case import Problem
from rdforest.case.display.mathml import PRODUCT, SUM, THIN, name, sign, typeset
from rdforest.case.schema import EquationTable, EventTable, ModelParts
from rdforest.model.model import Species
from rdforest.model.parser import parse
from rdforest.model.tree import Expr, apply, names_in, number, postorder, substitute, symbol


class _Writer:
    """`used` are the names that it has written so far."""

    def __init__(self, parts: ModelParts, problem: Problem) -> None:
        self._axes, self.used = len(problem.grid.axes), list[str]()
        self._calendar, self._kernels = problem.schedule.calendar, parts.kernels
        self._ones = {each: number(1) for each, text in parts.definitions.items() if text == 1}

    def tree(self, entry: Any) -> Expr:
        if isinstance(entry, list):
            return (
                apply("vector", *map(self.tree, entry[:2]))
                if self._axes == 2
                else self.tree(entry[0])
            )
        if isinstance(entry, dict):
            return symbol("[data]")
        tree = substitute(parse(str(entry), self._kernels), self._ones)
        self.used += sorted(names_in(tree))
        return tree

    def inline(self, entry: Any, before: str = "") -> str:
        return f"<math>{before}{typeset(self.tree(entry)).markup}</math>"

    def equation(self, table: EquationTable, species: Species) -> str:
        """A piece for each term, so that the line can break between them."""
        d, first, terms = (
            "∂" if self._axes else "d",
            self.tree(table.reaction),
            list[tuple[str, Expr]](),
        )
        while first.op in ("+", "-"):
            first, terms = first.args[0], [(first.op, first.args[1]), *terms]
        terms += [(op, apply("divergence", flux)) for op, flux in self._fluxes(table, species)]
        above = f"<mi>{d}</mi>{THIN * (len(species.name) > 1)}{name(species.name)}"
        rate = f"<mfrac><mrow>{above}</mrow><mrow><mi>{d}</mi><mi>t</mi></mrow></mfrac>"
        pieces = [rate + sign("=") + typeset(first).held(SUM)]
        pieces += [f"<mi></mi>{sign(op)}{typeset(term).held(PRODUCT)}" for op, term in terms]
        return "<wbr/>".join(f"<math displaystyle='true'>{each}</math>" for each in pieces)

    def _fluxes(self, table: EquationTable, species: Species) -> Iterator[tuple[str, Expr]]:
        if not self._axes or not species.mobile:
            return
        carrier = self.tree(table.carrier or species.name)
        if species.diffuses:
            forms = {
                tuple((node.op, node.name, node.value) for node in postorder(each.tree))
                for each in species.diffusivity
            }
            entry = table.diffusivity
            entry = entry[0] if isinstance(entry, list) and len(forms) == 1 else entry
            yield "+", apply("*", self.tree(entry), apply("gradient", carrier))
        if not all(each.is_zero for each in species.velocity):
            yield "-", apply("*", self.tree(table.velocity), carrier)
        if species.attraction and table.attraction:
            pulled = apply("*", self.tree(table.attraction.strength), carrier)
            yield "-", apply("*", pulled, apply("gradient", self.tree(table.attraction.to)))

    def event(self, label: str, table: EventTable) -> str:
        show = self._calendar.text if self._calendar else "t = {:g}".format
        moments = table.at or []
        times = ", ".join(map(show, moments[:4])).replace(", t =", ",") + ", …" * (len(moments) > 4)
        when = [f"at {times}"] * bool(times)
        when += [f"every {table.every:g}"] if table.every else []
        when += [] if table.when is None else [f"when {self.inline(table.when)}"]
        does = [self.inline(text, name(each) + sign("→")) for each, text in table.set.items()]
        does += ["the run stops"] * table.stop
        place = ", in a region" * (table.region is not None)
        return f"Event {escape(label)}, {' and '.join(when)}{place}: {', '.join(does) or 'noted'}"


def equations(parts: ModelParts, problem: Problem) -> str:
    writer, defined = _Writer(parts, problem), dict[str, str]()
    lines = [writer.equation(parts.equations[each.name], each) for each in problem.model.species]
    events = [
        writer.event(each.name, parts.events[each.name])
        for each in problem.events
        if each.times or each.condition
    ]
    # The list grows as definitions use further names.
    for each in writer.used:
        if each in parts.definitions and each not in defined:
            defined[each] = writer.inline(parts.definitions[each], name(each) + sign("="))
    lines += [f"with &nbsp;{', &ensp;'.join(defined.values())}"] * bool(defined)
    return "".join(f"<div>{each}</div>" for each in (*lines, *events[:20]))

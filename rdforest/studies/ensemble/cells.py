"""Members of an ODE as the cells of one run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rdforest.arrays import Array, Integers
from rdforest.case.case import Case, Problem, problem_of, with_problem
from rdforest.case.overrides import key_path
from rdforest.engine.kernels.layout import BLOCK
from rdforest.grid.grid import Grid
from rdforest.model.model import Formula
from rdforest.model.tree import Expr, rewrite, symbol


class Cells:
    """`case` gives each name a plain number, whose node is then replaced in every formula."""

    def __init__(self, case: Case, names: Sequence[str]) -> None:
        self._case, self._layers = case, [f"#{name}" for name in names]
        nodes = [_node(problem_of(case), name) for name in names]
        self._symbols = {n: symbol(s) for n, s in zip(nodes, self._layers, strict=True) if n}
        problem = problem_of(case)
        # Cells share their stops, so nothing that differs between members may set a time.
        self.possible = (
            all(nodes)
            and not problem.grid.axes
            and problem.forcing.reads.isdisjoint(nodes)
            and not any(event.condition or event.stop for event in problem.events)
        )
        self._problem = self._rewritten(problem) if self.possible else problem

    def case(self, rows: Array) -> Case:
        layers = {name: rows[None, :, k].copy() for k, name in enumerate(self._layers)}
        grid = Grid(layers=layers, members=len(rows))
        return with_problem(self._case, replace(self._problem, grid=grid))

    def _formula(self, formula: Formula) -> Formula:
        (tree,) = rewrite([formula.tree], self._symbols)
        text = "this member" if formula.tree in self._symbols else formula.text
        return replace(formula, tree=tree, text=text)

    def _rewritten(self, problem: Problem) -> Problem:
        new, model = self._formula, problem.model
        species = tuple(
            replace(
                each, reaction=new(each.reaction), diffusivity=(), velocity=(), attraction=(),
                carrier=None,
            )
            for each in model.species
        )  # fmt: skip
        parameters = {k: replace(p, formula=new(p.formula)) for k, p in model.parameters.items()}
        events = tuple(
            replace(
                each,
                region=each.region and new(each.region),
                changes={name: new(formula) for name, formula in each.changes.items()},
            )
            for each in problem.events
        )
        return replace(
            problem,
            model=replace(model, species=species, parameters=parameters),
            initial={name: new(each) for name, each in problem.initial.items()},
            included={name: new(each) for name, each in problem.included.items()},
            events=events,
        )


def _node(problem: Problem, name: str) -> Expr | None:
    table, key, *rest = key_path(name)
    if rest or table not in ("parameters", "initial"):
        return None
    return (
        problem.initial[key] if table == "initial" else problem.model.parameters[key].formula
    ).tree


def alike_together(rows: Array) -> Integers:
    """An order that puts like members in one block, which takes the steps that its worst needs.

    The blocks are then shuffled, so that each thread gets its share of the hard ones.
    """
    order, whole = _halved(rows), len(rows) - len(rows) % BLOCK
    np.random.default_rng(0).shuffle(order[:whole].reshape(-1, BLOCK))
    return order


def _halved(rows: Array) -> Integers:
    if len(rows) <= BLOCK:
        return np.arange(len(rows))
    kinds = [len(np.unique(column)) for column in rows.T]
    half = BLOCK * -(-len(rows) // (2 * BLOCK))
    order = np.argsort(rows[:, int(np.argmax(kinds))], kind="stable")
    return np.concatenate([part[_halved(rows[part])] for part in np.split(order, [half])])

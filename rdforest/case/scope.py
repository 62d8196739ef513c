"""The names of a case, and turning text that uses them into formulas."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from rdforest.case.integrals import IntegralTable
from rdforest.case.recipe import Recipe
from rdforest.case.schema import is_source
from rdforest.case.sources import Sources
from rdforest.case.tables import check_bounds, varying
from rdforest.errors import InputError, blame, suggest
from rdforest.model.draws import has_draws
from rdforest.model.forcing import Forcing
from rdforest.model.formula import Formula
from rdforest.model.operations import NOISE
from rdforest.model.parser import KEYWORDS, parse
from rdforest.model.tokens import NAME
from rdforest.model.tree import Expr, names_in, postorder, rewrite, substitute

MAX_NAME_LENGTH = 60
MAX_SPECIES = 40
MAX_PARAMETERS = 1000
_DRAWS = (
    "Draws may stand only in [initial] values, in an event's set, and in the region of a timed "
    "event. For a parameter that changes by chance, give { range = [low, high], every = period }."
)
_NAMED_DRAWS = "Only events may use a named draw. Write the draw in the initial value itself."


class Scope:
    """Knows the species, coordinates and parameters, and which of them have been used.

    `decisive` is as in Problem, and `integrals` as in Model.
    """

    def __init__(self, recipe: Recipe, sources: Sources, seed: int, file: str) -> None:
        self.sources, schedule, axes = sources, sources.schedule, sources.grid.names
        self.variables: set[str] = set()
        self.decisive: set[Expr] = set()
        self.files, self.file = recipe.files, file
        self.coordinates = [*axes, "t"]
        self.species = list(recipe.parts.equations)
        self.forcing = Forcing(schedule.start, schedule.end, seed)
        self._integrals = IntegralTable(recipe.parts.kernels, sources.grid, self)
        self.integrals = self._integrals.found
        parameters = recipe.parts.parameters
        texts = {f"parameters.{name}": entry.written for name, entry in parameters.items()}
        texts |= {f"definitions.{name}": text for name, text in recipe.parts.definitions.items()}
        self._keys = {key.partition(".")[2]: key for key in texts}
        self._check_names([*(f"equations.{name}" for name in self.species), *texts])
        trees = {}
        for name, key in self._keys.items():
            if isinstance(texts[key], dict) and not is_source(texts[key]):
                with blame(key=key, file=self.file_of(key)):
                    trees[name] = varying(name, parameters[name], self.forcing, schedule)
            else:
                trees[name] = self.parsed(texts[key], key)
            if key in sources.ranges and name in parameters:
                with blame(key=key, file=self.file_of(key)):
                    check_bounds(parameters[name], sources.ranges[key])
        self._needs = {name: self._read(tree) & trees.keys() for name, tree in trees.items()}
        self.used: set[str] = set()
        self.named: dict[str, Formula] = {}
        self._expanded: dict[str, Expr] = {}
        self._literal: dict[str, Expr] = {}
        for name in self.in_order(self._needs, self._keys):
            self.named[name] = self._expand(trees[name], texts[self._keys[name]], self._keys[name])
            self._expanded[name] = self.named[name].tree
            self._literal[name] = self._tree(trees[name], self._keys[name], literal=True)

    def formula(self, text: str | float, key: str, *, noise: bool = False) -> Formula:
        """With `noise`, it may have draws of its own."""
        tree = self.parsed(text, key)
        self.mark_used(self._read(tree))
        formula = self._expand(tree, text, key)
        self.variables |= formula.variables
        for each in [*(self.named[n] for n in sorted(names_in(tree) & self.named.keys())), formula]:
            if self.is_random(each) and not (
                noise and (each is formula or key.startswith("events"))
            ):
                way = "" if each is formula else f", and {key} uses it"
                remedy = _NAMED_DRAWS if noise else _DRAWS
                raise each.error(f"has a random draw{way}", remedy)
        return formula

    def at_an_instant(self, text: str | float, key: str, *, noise: bool) -> Formula:
        """For events, where t <= 3 must hold at t = 3, and not only in the steps before it."""
        stepwise = self.formula(text, key, noise=noise)
        if is_source(text):
            return stepwise
        return self.worded(self._tree(self.parsed(text, key), key, literal=True), text, key)

    def local_formula(self, text: str | float, key: str) -> Formula:
        """One that may read no other cells."""
        formula = self.formula(text, key)
        for name in sorted(formula.variables & self.integrals.keys()):
            raise formula.error(
                f"uses {self.integrals[name].function}(), which reads other cells",
                "Use kernels, total() and mean() only in reactions, events and initial values.",
            )
        return formula

    def is_random(self, formula: Formula) -> bool:
        inner = (self.integrals[n].argument.tree for n in formula.variables & self.integrals.keys())
        return has_draws(formula.tree, *inner)

    def varies_in_space(self, name: str) -> bool:
        """For a name in an expanded tree."""
        return name != "t" and not self.forcing.is_step(name)

    def idle_kernels(self, names: Iterable[str]) -> list[str]:
        idle = (name for name in names if name not in self._integrals.called)
        return [f"kernels.{name} has no effect: nothing calls {name}(...)." for name in idle]

    def worded(self, tree: Expr, text: object, key: str) -> Formula:
        """The formula of a tree that is already expanded."""
        read = [self.integrals[name] for name in names_in(tree) & self.integrals.keys()]
        inner = frozenset[str]().union(*(f.variables for each in read for f in each.formulas))
        shown = "the file" if is_source(text) else str(text)
        return Formula(shown, tree, key, self.file_of(key), inner)

    def expanded(self, tree: Expr, key: str, literal: bool) -> Expr:
        """With parameters written out; and unless `literal`, jumps in time as step functions."""
        if literal:
            return substitute(tree, self._literal)
        with blame(key=key, file=self.file_of(key)):
            return self.forcing.extract(substitute(tree, self._expanded))

    def _tree(self, tree: Expr, key: str, literal: bool) -> Expr:
        return self.expanded(self._integrals.detached(tree, key, literal), key, literal)

    def _expand(self, tree: Expr, text: object, key: str) -> Formula:
        return self.worded(self._tree(tree, key, literal=False), text, key)

    def _read(self, tree: Expr) -> set[str]:
        return names_in(tree, *self._integrals.sizes_in(tree))

    def vanish(self, *formulas: Formula) -> bool:
        """Whether they are all 0, so that their term can be left out."""
        if zero := all(each.is_zero for each in formulas):
            self.decisive.update(postorder(*(each.tree for each in formulas)))
        return zero

    def check_species(self, name: str, key: str) -> None:
        if name not in self.species:
            remedy = suggest(name, self.species, "species")
            raise InputError(f"'{name}' is not a species", remedy, key, self.file_of(key))

    def mark_used(self, names: set[str]) -> None:
        while fresh := (names & self._needs.keys()) - self.used:
            self.used |= fresh
            names = set().union(*(self._needs[name] for name in fresh))

    def file_of(self, key: str) -> str:
        return self.files.get(".".join(key.split(".")[:2]), self.file)

    def in_order(self, needs: Mapping[str, set[str]], keys: Mapping[str, str]) -> list[str]:
        """The names, each after those that it needs."""
        try:
            return list(TopologicalSorter({n: sorted(v) for n, v in needs.items()}).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise InputError(
                f"is defined in a circle: {' needs '.join(circle)}",
                "Give one of them a value that does not use the others.",
                keys[circle[0]],
                self.file_of(keys[circle[0]]),
            ) from None

    def parsed(self, text: Any, key: str) -> Expr:
        """Its draws are labelled by where they stand."""
        with blame(key=key, file=self.file_of(key)):
            if is_source(text):
                return self.sources.tree(text, key, self.forcing)
            tree = parse(str(text), self._integrals.kernels)
            known = [*self.species, *self._keys, *self.coordinates]
            for name in sorted(names_in(tree) - set(known)):
                axis = f", or give the grid a {name} axis" if name in ("x", "y") else ""
                raise InputError(
                    f"'{name}' is not declared",
                    f"Give it a value under [parameters]{axis}. {suggest(name, known, 'names')}",
                )
        for index in range(sum(node.op in NOISE for node in postorder(tree))):
            draw = [node for node in postorder(tree) if node.op in NOISE][index]
            (tree,) = rewrite([tree], {draw: replace(draw, name=f"{key} {index}")})
        return tree

    def _check_names(self, keys: list[str]) -> None:
        if len(self.species) > MAX_SPECIES or len(self._keys) > MAX_PARAMETERS:
            raise InputError(
                f"the model has {len(self.species)} species and {len(self._keys)} parameters",
                f"Keep within {MAX_SPECIES} species and {MAX_PARAMETERS} parameters.",
                key="equations",
            )
        taken = dict.fromkeys(KEYWORDS, "a word of the expression language")
        taken |= dict.fromkeys(self.coordinates, "a coordinate")
        for key in keys:
            table, _, name = key.partition(".")
            with blame(key=key, file=self.file_of(key)):
                if not NAME.fullmatch(name) or len(name) > MAX_NAME_LENGTH:
                    raise InputError(
                        f"{name!r} cannot be a name",
                        f"Use up to {MAX_NAME_LENGTH} letters, digits and _, with a letter first.",
                    )
                if name in taken:
                    raise InputError(f"'{name}' is already {taken[name]}", "Choose another name.")
                if key == "equations.time":
                    raise InputError("'time' names the output's time axis", "Choose another name.")
            taken[name] = "a species" if table == "equations" else "a parameter"

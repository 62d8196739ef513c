"""The names of a case, and turning text that uses them into formulas."""

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from rdforest.case.recipe import Recipe
from rdforest.case.schema import is_source
from rdforest.case.sources import Sources
from rdforest.case.tables import check_bounds, varying
from rdforest.errors import InputError, blame, suggest
from rdforest.model.forcing import Forcing
from rdforest.model.model import Formula
from rdforest.model.operations import NOISE
from rdforest.model.parser import KEYWORDS, parse
from rdforest.model.tokens import NAME
from rdforest.model.tree import Expr, names_in, postorder, substitute

MAX_NAME_LENGTH = 60
MAX_SPECIES = 40
MAX_PARAMETERS = 1000


class Scope:
    """Knows the species, coordinates and parameters, and which of them have been used.

    `decisive` is as in Problem.
    """

    def __init__(self, recipe: Recipe, sources: Sources, seed: int, file: str) -> None:
        self.sources, schedule, axes = sources, sources.schedule, sources.grid.names
        self.variables: set[str] = set()
        self.decisive: set[Expr] = set()
        self.files, self.file = recipe.files, file
        self.coordinates = [*axes, "t"]
        self.species = list(recipe.parts.equations)
        self.forcing = Forcing(schedule.start, schedule.end)
        parameters = recipe.parts.parameters
        texts = {f"parameters.{name}": entry.written for name, entry in parameters.items()}
        texts |= {f"definitions.{name}": text for name, text in recipe.parts.definitions.items()}
        self._keys = {key.partition(".")[2]: key for key in texts}
        self._check_names([*(f"equations.{name}" for name in self.species), *texts])
        trees = {}
        for name, key in self._keys.items():
            if isinstance(texts[key], dict) and not is_source(texts[key]):
                with blame(key=key, file=self.file_of(key)):
                    trees[name] = varying(name, parameters[name], self.forcing, schedule, seed)
            else:
                trees[name] = self._parse(texts[key], key)
            if key in sources.ranges and name in parameters:
                with blame(key=key, file=self.file_of(key)):
                    check_bounds(parameters[name], sources.ranges[key])
        self._needs = {name: names_in(tree) & trees.keys() for name, tree in trees.items()}
        self.used: set[str] = set()
        self.named: dict[str, Formula] = {}
        self._expanded: dict[str, Expr] = {}
        self._literal: dict[str, Expr] = {}
        for name in self.in_order(self._needs, self._keys):
            self.named[name] = self._expand(trees[name], texts[self._keys[name]], self._keys[name])
            self._expanded[name] = self.named[name].tree
            self._literal[name] = substitute(trees[name], self._literal)

    def formula(self, text: str | float, key: str, *, noise: bool = False) -> Formula:
        tree = self._parse(text, key, noise)
        self.mark_used(names_in(tree))
        formula = self._expand(tree, text, key)
        self.variables |= formula.variables
        return formula

    def at_an_instant(self, text: str | float, key: str) -> Formula:
        """For events, where t <= 3 must hold at t = 3, and not only in the steps before it."""
        stepwise = self.formula(text, key)
        if is_source(text):
            return stepwise
        return replace(stepwise, tree=substitute(self._parse(text, key), self._literal))

    def _expand(self, tree: Expr, text: object, key: str) -> Formula:
        with blame(key=key, file=self.file_of(key)):
            tree = self.forcing.extract(substitute(tree, self._expanded))
        shown = "the file" if is_source(text) else str(text)
        return Formula(shown, tree, key, self.file_of(key))

    def vanish(self, *formulas: Formula) -> bool:
        """Whether they are all 0, so that their term can be left out."""
        if zero := all(each.is_zero for each in formulas):
            self.decisive.update(postorder(*(each.tree for each in formulas)))
        return zero

    def check_species(self, name: str, key: str) -> None:
        if name not in self.species:
            remedy = suggest(name, self.species, "species")
            raise InputError(f"'{name}' is not a species", remedy, key, self.file_of(key))

    def formula_without_species(self, text: str | float, key: str) -> Formula:
        formula = self.formula(text, key)
        if species := sorted(formula.variables & set(self.species)):
            raise formula.error(
                f"depends on the species {', '.join(species)}",
                f"Use only parameters and {', '.join(self.coordinates)} here.",
            )
        return formula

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

    def _parse(self, text: Any, key: str, noise: bool = False) -> Expr:
        with blame(key=key, file=self.file_of(key)):
            if is_source(text):
                return self.sources.tree(text, key, self.forcing)
            tree = parse(str(text))
            known = [*self.species, *self._keys, *self.coordinates]
            for name in sorted(names_in(tree) - set(known)):
                axis = f", or give the grid a {name} axis" if name in ("x", "y") else ""
                raise InputError(
                    f"'{name}' is not declared",
                    f"Give it a value under [parameters]{axis}. {suggest(name, known, 'names')}",
                )
            if not noise and any(node.op in NOISE for node in postorder(tree)):
                raise InputError(
                    "uses uniform() or normal()", "Noise may stand only in [initial] values."
                )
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

"""Merging a model file, its chosen options and a case's own entries, all still as text."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from rdforest.case.library import builtin_models
from rdforest.case.prepare import with_whole_paths, without_dates
from rdforest.case.schema import (
    PARAMETER_FORMS,
    CaseFile,
    ModelChoice,
    ModelFile,
    ModelParts,
    Table,
)
from rdforest.case.validation import validate
from rdforest.errors import InputError, blame, suggest
from rdforest.reading.inputs import located
from rdforest.reading.toml import read_toml

Entry = TypeVar("Entry", bound=Table)


class NoSuchParameter(InputError):
    """A value is given for a name that the model does not take."""


@dataclass
class Recipe:
    """`declared` are the model file's own parameters; `files` says where each key was last set."""

    parts: ModelParts = field(default_factory=ModelParts)
    options: dict[str, str] = field(default_factory=dict)
    declared: list[str] = field(default_factory=list)
    include: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    community: str = ""

    def add(self, parts: ModelParts, file: str) -> None:
        for name in parts.parameters.keys() & self.parts.parameters.keys():
            # A new value replaces the old one of any form, and keeps its bounds and labels.
            blank = dict.fromkeys(PARAMETER_FORMS)
            self.parts.parameters[name] = self.parts.parameters[name].model_copy(update=blank)
        _overlay(self.parts.parameters, parts.parameters)
        _overlay(self.parts.events, parts.events)
        _overlay(self.parts.kernels, parts.kernels)
        _overlay(self.parts.equations, parts.equations)
        self.parts.definitions.update(parts.definitions)
        self.parts.initial.update(parts.initial)
        for table in ModelParts.model_fields:
            self.files |= {f"{table}.{name}": file for name in getattr(parts, table)}


def _overlay(base: dict[str, Entry], new: dict[str, Entry]) -> None:
    for name, entry in new.items():
        given = {key: getattr(entry, key) for key in entry.model_fields_set}
        base[name] = base.get(name, entry).model_copy(update=given)


def read_model(path: Path) -> ModelFile:
    with blame(file=str(path)):
        document = read_toml(located(path))
        return validate(ModelFile, with_whole_paths(document, path.parent.absolute()))


_read_builtin = cache(read_model)


def gather(case: CaseFile, folder: Path, file: str) -> Recipe:
    if case.model is None and not case.equations:
        raise InputError(
            "a case needs either [model] or [equations.*]",
            'Name a model, as in [model] name = "forest-pest", or write your own equations.',
            key="model",
        )
    recipe = _from_model(case.model, folder) if case.model else Recipe()
    for name in case.parameters.keys() & recipe.parts.definitions.keys():
        raise NoSuchParameter(
            f"the model defines {name} = {recipe.parts.definitions[name]}, so it cannot be set",
            suggest(name, recipe.declared, "parameters"),
            key=f"parameters.{name}",
        )
    own = ModelParts.model_construct(
        parameters=case.parameters,
        equations=case.equations,
        initial=case.initial,
        events=case.events,
        kernels=case.kernels,
    )
    recipe.add(own, file)
    return recipe


def recorded_recipe(text: str) -> Recipe:
    """That of a case as `to_toml` wrote it. No data are read, so they need not be at hand."""
    return gather(validate(CaseFile, without_dates(tomllib.loads(text))[0]), Path(), "the case")


def _from_model(choice: ModelChoice, folder: Path) -> Recipe:
    path = _locate(choice, folder)
    model = _read_builtin(path) if choice.name else read_model(path)
    label = f"built-in model {choice.name}" if choice.name else str(path)
    chosen = {_spelt(key, model.options): name for key, name in (choice.model_extra or {}).items()}
    for option in chosen.keys() - model.options.keys():
        remedy = suggest(option, model.options, "options of this model")
        raise InputError("unknown option", remedy, key=f"model.{option}")
    recipe = Recipe(include=model.include, community=model.community)
    recipe.add(model, label)
    for option, choices in model.options.items():
        name = _spelt(chosen.get(option, next(iter(choices))), choices)
        if not isinstance(name, str) or name not in choices:
            remedy = suggest(str(name), choices)
            raise InputError(f"unknown choice {name!r}", remedy, key=f"model.{option}")
        recipe.options[option] = name
        recipe.add(choices[name], label)
    if not recipe.parts.equations:
        raise InputError("has no species", "Add an [equations.NAME] table for each.", file=label)
    recipe.declared = list(recipe.parts.parameters)
    return recipe


def _spelt(word: Any, known: Iterable[str]) -> Any:
    """The known word, if this is it but for letter case."""
    alike = [each for each in known if each.lower() == str(word).lower()]
    return alike[0] if len(alike) == 1 else word


def _locate(choice: ModelChoice, folder: Path) -> Path:
    models = builtin_models()
    if choice.file is not None and choice.name is None:
        return folder / choice.file
    if choice.name is None or choice.file is not None:
        remedy = suggest(" ".join(choice.model_extra or ()), ["name", "file"], "keys")
        raise InputError("needs either 'name' or 'file', and not both", remedy, key="model")
    if choice.name.lower() not in models:
        remedy = suggest(choice.name, models, "built-in models")
        raise InputError(f"unknown model {choice.name!r}", remedy, key="model.name")
    return models[choice.name.lower()]

"""`rdforest list`"""

from typing import Annotated

import typer

from rdforest.cli.common import JsonOption, Report
from rdforest.errors import InputError, suggest


def list_shipped(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A model or a case to show in full.")
    ] = None,
    as_json: JsonOption = False,
) -> Report:
    """List the built-in models and the shipped cases, or show one."""
    from rdforest.case.display.describe import columns, describe_model
    from rdforest.case.library import builtin_models, shipped_cases
    from rdforest.reading.toml import read_text, read_toml

    models, cases = builtin_models(), shipped_cases()
    if name in models:
        return Report({"name": name, **read_toml(models[name])}, describe_model(name))
    if name in cases:
        return Report({"name": name, **read_toml(cases[name])}, [read_text(cases[name]).rstrip()])
    if name:
        remedy = suggest(name, [*models, *cases], "names")
        raise InputError(f"there is no built-in model or shipped case '{name}'", remedy)
    fields = {
        group: [{"name": each, "title": read_toml(path)["title"]} for each, path in paths.items()]
        for group, paths in (("models", models), ("cases", cases))
    }
    headings = {
        "models": "Models (rdforest list NAME shows one)",
        "cases": "\nCases (rdforest run NAME)",
    }
    lines = []
    for group, entries in fields.items():
        lines += [headings[group], *columns([list(entry.values()) for entry in entries])]
    return Report(fields, lines)

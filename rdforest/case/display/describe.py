"""A built-in model in words: its equations, options, parameters and source."""

from collections.abc import Iterator

from rdforest.case.library import builtin_models
from rdforest.case.recipe import read_model
from rdforest.case.schema import ModelParts, ParameterTable


def columns(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (
        [cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width]
        for row in rows
    )
    return [f"  {'  '.join(row)}".rstrip() for row in cells]


def describe_model(name: str) -> list[str]:
    model = read_model(builtin_models()[name])
    lines = [f"{name}: {model.title}", f"Source: {model.source}", "", "Equations"]
    lines += [f"  {line}" for line in _equations(model)]
    lines += ["", "Parameters", *columns([_parameter(*item) for item in model.parameters.items()])]
    for option, choices in model.options.items():
        rows = []
        for choice, parts in choices.items():
            entries = [
                *_equations(parts),
                *("  ".join(filter(None, _parameter(*item))) for item in parts.parameters.items()),
            ]
            rows += [
                ["" if index else choice, entry] for index, entry in enumerate(entries or [""])
            ]
        lines += ["", f"Option {option} (default: {next(iter(choices))})", *columns(rows)]
    return lines


def _equations(parts: ModelParts) -> Iterator[str]:
    for name, table in parts.equations.items():
        given = table.model_dump(exclude_unset=True)
        label = ", ".join(given.pop(key) for key in ("long_name", "units") if key in given)
        if "reaction" in given:
            yield f"d{name}/dt = {given.pop('reaction')}" + (f"    ({label})" if label else "")
        given.pop("if_negative", None)
        for key, value in given.items():
            yield f"  {key} of {name}: {str(value).replace(chr(39), '').replace('False', 'false')}"
    yield from (f"{name} = {text}" for name, text in parts.definitions.items())
    for name, event in parts.events.items():
        action = (
            "stop" if event.stop else "set " + ", ".join(f"{n} = {v}" for n, v in event.set.items())
        )
        when = f"every {event.every:g}" if event.every else f"when {event.when}"
        yield f"event {name}: {when}, {action}"
    for name, kernel in parts.kernels.items():
        given = kernel.model_dump(exclude_unset=True)
        yield f"kernel {name}: " + ", ".join(f"{key} = {value}" for key, value in given.items())
    if parts.initial:
        yield "at the start: " + ", ".join(
            f"{name} = {text}" for name, text in parts.initial.items()
        )


def _parameter(name: str, entry: ParameterTable) -> list[str]:
    return [f"{name} = {entry.written}", entry.units, entry.long_name]

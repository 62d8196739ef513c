"""`rdforest new`"""

from pathlib import Path
from typing import Annotated

import typer

from rdforest.cli.common import JsonOption, OverwriteOption, Report


def new(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="The file to write, with or without .toml.")
    ],
    source: Annotated[
        str | None, typer.Option("--from", metavar="CASE", help="Copy this case, not the template.")
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> Report:
    """Write a commented case file to start from."""
    from rdforest.case.library import TEMPLATE, find_case, shipped_cases
    from rdforest.case.text import read_text
    from rdforest.errors import blame
    from rdforest.output.files import write_new

    path = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    original = find_case(source) if source else shipped_cases().get(path.stem, TEMPLATE)
    with blame(file=str(original)):
        write_new(path, read_text(original).encode(), overwrite)
    return Report(
        {"output": str(path)}, [f"Wrote {path}. Edit it, then: rdforest run {path} --plot"]
    )

"""`rdforest explore`"""

import json
import sys
from contextlib import suppress
from typing import Annotated

import typer

from rdforest.cli.common import JsonOption, Report, SetOption, load, say
from rdforest.errors import import_extra


def explore(
    case: Annotated[
        str, typer.Argument(metavar="[CASE]", help="A case file, or the name of a shipped case.")
    ] = "pest-cycle",
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="P", help="By default 5006, or any that is free."),
    ] = None,
    browser: Annotated[bool, typer.Option(help="Open the page in your browser.")] = True,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> Report:
    """Change a model and watch it, in the browser. Ctrl-C ends it."""
    from rdforest.case.case import source_of

    import_extra("bokeh", "explore")
    import asyncio
    import threading
    import webbrowser

    from rdforest.explorer.server import serve

    def ready(address: str) -> None:
        say(json.dumps({"url": address}) if as_json else f"Exploring at {address} until Ctrl-C.")
        sys.stdout.flush()
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    with suppress(KeyboardInterrupt):
        asyncio.run(serve(case, source_of(load(case, settings)).changes, port, ready))
    raise typer.Exit

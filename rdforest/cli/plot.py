"""`rdforest plot`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rdforest.cli.common import JsonOption, OverwriteOption, Report
from rdforest.errors import InputError, blame, suggest
from rdforest.progress import waiting

if TYPE_CHECKING:
    from rdforest.plots.view import Choices, Limits

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff", ".gif")


def plot(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A netCDF file that rdforest wrote.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="IMAGE",
            help="A .png, .pdf, .svg, .jpg or .tif, or a .gif for an animation.",
        ),
    ] = None,
    species: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Draw only this species. Repeatable.")
    ] = None,
    times: Annotated[
        list[str] | None,
        typer.Option(
            "--time", metavar="T", help="Draw the record nearest this time or date. Repeatable."
        ),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range",
            metavar="NAME=LOW:HIGH",
            help="The range of a species, x, y or time. Repeatable.",
        ),
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Draw densities on a log scale.")] = False,
    under: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The species or map in grey under the others, or none."),
    ] = None,
    size: Annotated[
        str | None,
        typer.Option(metavar="WxH", help="In inches, as 7x4; or 17x10cm; or only a width, 85mm."),
    ] = None,
    dpi: Annotated[
        float | None, typer.Option(metavar="N", help="Dots per inch. By default 200.")
    ] = None,
    cmap: Annotated[
        str | None, typer.Option(metavar="NAME", help="A colour map of matplotlib, such as magma.")
    ] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="In place of the case's. It may be empty.")
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> Report:
    """Draw a result: time series, profiles, or maps and an animation."""
    from rdforest.plots.page import Style
    from rdforest.plots.view import Choices

    names = [name.strip() for entry in species or [] for name in entry.split(",")]
    limits, style = dict(map(_parse_range, ranges or [])), Style(size, dpi, cmap, title)
    choices = Choices(names, times or [], limits, log, under, style)
    return draw(file, output, choices, overwrite)


def _parse_range(text: str) -> tuple[str, "Limits"]:
    name, _, span = text.partition("=")
    try:
        low, high = (end.strip() or None for end in span.split(":"))
    except ValueError:
        remedy = "Write, for example, --range N=0:3, or --range time=20: to leave one end open."
        raise InputError(f"--range {text!r} is not of the form NAME=LOW:HIGH", remedy) from None
    return name.strip(), (low, high)


def draw(file: Path, output: Path | None, choices: "Choices", overwrite: bool) -> Report:
    from rdforest.output.files import check_target, free_name
    from rdforest.output.reading import open_result
    from rdforest.plots.figure import save
    from rdforest.plots.view import View

    if output and output.suffix.lower() not in _FORMATS:
        raise InputError(
            "has no known image format",
            suggest(output.suffix, _FORMATS, "endings"),
            file=str(output),
        )
    with waiting("Drawing"), open_result(file) as result, blame(file=str(file)):
        view = None if "analysis" in result.attrs else View(result, choices)
        moving = view and len(view.axes) == 2 and len(view.times) > 1
        suffixes = (".png", ".gif") if moving else (".png",)
        first = file if overwrite else free_name(file.with_suffix(""), *suffixes)
        paths = [output] if output else [first.with_suffix(suffix) for suffix in suffixes]
        for path in paths:
            check_target(path, overwrite)
        for path in paths:
            save(result, choices, path, overwrite)
    names = [str(path) for path in paths]
    return Report({"figures": names}, [f"Drew {' and '.join(names)}."])

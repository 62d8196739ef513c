"""`rdforest export`"""

from pathlib import Path
from typing import Annotated

import typer

from rdforest.cli.common import JsonOption, OverwriteOption, Report
from rdforest.cli.progress import waiting
from rdforest.errors import blame


def export(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A netCDF file that rdforest wrote.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .tif or a .csv. By default, a .tif for each map.",
        ),
    ] = None,
    species: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Export only this one. Repeatable.")
    ] = None,
    times: Annotated[
        list[str] | None,
        typer.Option(
            "--time", metavar="T", help="Only the record nearest this time or date. Repeatable."
        ),
    ] = None,
    totals: Annotated[
        bool, typer.Option("--totals", help="A CSV of sums over the habitat.")
    ] = False,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> Report:
    """Write a result as GeoTIFF or as CSV."""
    from rdforest.output.export import export, exportable
    from rdforest.output.files import free_name
    from rdforest.output.reading import open_result

    def named(ending: str, suffix: str) -> Path:
        stem = file.with_name(file.stem + ending)
        return Path(f"{stem}{suffix}") if overwrite else free_name(stem, suffix)

    names = [name.strip() for entry in species or [] for name in entry.split(",")]
    with waiting("Exporting"), open_result(file) as result, blame(file=str(file)):
        if output or totals or "y" not in result.dims or not exportable(result):
            jobs = {output or named("-totals" * totals, ".csv"): names}
        else:
            # A name from the file must not lead out of the folder.
            safe = {
                name: "".join(c if c.isalnum() else "_" for c in name)
                for name in names or exportable(result)
            }
            jobs = {named(f"-{each}", ".tif"): [name] for name, each in safe.items()}
        for path, chosen in jobs.items():
            export(
                result, path, species=chosen, times=times or [], totals=totals, overwrite=overwrite
            )
    written = list(map(str, jobs))
    return Report({"outputs": written}, [f"Wrote {', '.join(written)}."])

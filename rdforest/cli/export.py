"""`rdforest export`"""

from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from rdforest.cli.common import JsonOption, OverwriteOption, Report, warnings_said
from rdforest.errors import blame
from rdforest.progress import waiting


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
    zones: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Polygons, for a CSV of the sums in each.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The column that names the zones.")
    ] = None,
    layer: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The layer of the zones, if there are several."),
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> Report:
    """Write a result as GeoTIFF or as CSV."""
    from rdforest.output.export import export, exportable
    from rdforest.output.files import free_name
    from rdforest.output.reading import as_modelled, open_result
    from rdforest.reading.inputs import same_file

    def named(ending: str, suffix: str) -> Path:
        stem = file.with_name(file.stem + ending)
        if not overwrite:
            return free_name(stem, suffix)
        # On a disk that is blind to case, the species N and n would share a file.
        paths = (Path(f"{stem}{f'-{k}' * (k > 1)}{suffix}") for k in count(1))
        return next(p for p in paths if not any(same_file(p, Path(each)) for each in written))

    names, written = [name.strip() for e in species or [] for name in e.split(",")], list[str]()
    totals = totals or bool(zones)
    with warnings_said(), waiting("Exporting"), open_result(file) as result, blame(file=str(file)):
        if (
            output
            or totals
            or "y" not in result.dims
            or not (maps := exportable(as_modelled(result)))
        ):
            jobs = [("-zones" if zones else "-totals" * totals, ".csv", names)]
        else:
            # A name from the file must not lead out of the folder.
            safe = {n: "".join(c if c.isalnum() else "_" for c in n) for n in names or maps}
            jobs = [(f"-{each}", ".tif", [name]) for name, each in safe.items()]
        for ending, suffix, chosen in jobs:
            path = output or named(ending, suffix)
            export(
                result,
                path,
                species=chosen,
                times=times or [],
                totals=totals,
                zones=zones,
                by=by,
                layer=layer,
                overwrite=overwrite,
            )
            written.append(str(path))
    return Report({"outputs": written}, [f"Wrote {', '.join(written)}."])

"""`rdforest fit`"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rdforest.cli.analyses import Saver, finite
from rdforest.cli.common import (
    CaseArgument,
    JsonOption,
    OverwriteOption,
    Report,
    SetOption,
    ThreadsOption,
    counted,
    load,
)
from rdforest.cli.studies import SchedulerOption, warnings_said
from rdforest.progress import waiting

if TYPE_CHECKING:
    import xarray


def fit(
    case: CaseArgument,
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="A table (CSV, xlsx), or maps (netCDF, GeoTIFF).")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The fitted case (.toml), the figure (.png, .pdf), or all results (.nc). "
            "The others take its name.",
        ),
    ] = None,
    profiles: Annotated[
        bool, typer.Option(help="Profile the likelihood. Without, intervals are quick and rough.")
    ] = True,
    settings: SetOption = None,
    plot: Annotated[bool, typer.Option("--plot", help="A fit is always drawn.")] = True,
    overwrite: OverwriteOption = False,
    scheduler: SchedulerOption = None,
    threads: ThreadsOption = None,
    as_json: JsonOption = False,
) -> Report:
    """Fit the values that the case's [fit] table frees to data. Write the case and a figure."""
    from rdforest.output.files import check_target, free_name, write_new
    from rdforest.reading.inputs import noted
    from rdforest.studies.fitting.fit import find_fit

    loaded, data = load(case, settings), noted(data)
    stem = Path(f"{loaded.name}-fitted")
    named = output or (Path(f"{stem}.toml") if overwrite else free_name(stem, ".toml", ".png"))
    is_case = named.suffix.lower() == ".toml"
    saver = Saver(named.with_suffix(""), None if is_case else named, True, overwrite)
    path = named if is_case else named.with_suffix(".toml")
    check_target(path, overwrite)
    with warnings_said(), waiting("Preparing") as progress:
        found = find_fit(loaded, data, profiles, scheduler, threads, progress)
    write_new(path, found.attrs["case"].encode(), overwrite)
    report = _report(found)
    report.fields["case"] = str(path)
    report.lines.append(f"Wrote the fitted case, {path}.")
    return saver.finish(report, json.loads(found.attrs["notes"]), lambda: found)


def _report(found: "xarray.Dataset") -> Report:
    from rdforest.case.display.describe import columns

    names, parameters = found["parameter"].values.tolist(), dict[str, Any]()
    rows = [["", "value", "standard error", "95% interval", ""]]
    for name in names:
        one = found.sel(parameter=name)
        entry: dict[str, Any] = {
            "value": float(one["value"]),
            "standard_error": finite(one["standard_error"]),
            "interval": [finite(each) for each in one["interval"].values],
            "determined": bool(one["determined"]),
            "correlations": dict(zip(names, map(finite, one["correlation"].values), strict=True)),
        }
        parameters[name] = entry
        ends = " to ".join("open" if end is None else f"{end:.4g}" for end in entry["interval"])
        ends = ends.replace("open to open", "-")
        error = "-" if entry["standard_error"] is None else f"{entry['standard_error']:.3g}"
        verdict = "" if entry["determined"] else "not determined"
        rows.append([name, f"{entry['value']:.6g}", error, ends, verdict])
    fields: dict[str, Any] = {
        "parameters": parameters,
        "undetermined": [name for name, entry in parameters.items() if not entry["determined"]],
        "observations": found.sizes["observation"],
        "runs": found.attrs["runs"],
    }
    fields |= {k: finite(found[k]) for k in ("sum_of_squares", "residual_deviation", "explained")}
    close = [
        f"{a} and {b} ({r:.2f})"
        for k, a in enumerate(names)
        for b in names[k + 1 :]
        if abs(r := parameters[a]["correlations"][b] or 0) > 0.8
    ]
    lines = [
        found.attrs["title"],
        f"{counted(fields['observations'], 'observation')} with {found.attrs['errors']} errors. "
        f"Residuals have a deviation of {float(found['residual_deviation']):.3g}, and "
        f"{max(float(found['explained']), 0):.1%} of the variance is explained.",
        *columns(rows),
        *([f"Strong correlations: {', '.join(close)}."] if close else []),
    ]
    return Report(fields, lines)

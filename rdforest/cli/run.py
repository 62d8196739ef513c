"""`rdforest run`"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rdforest.cli.common import (
    CaseArgument,
    JsonOption,
    OverwriteOption,
    Report,
    SetOption,
    counted,
    load,
    say,
)
from rdforest.cli.progress import time_bar, waiting
from rdforest.errors import SimulationError

if TYPE_CHECKING:
    from rdforest.case.case import Case
    from rdforest.runner import Run


def run(
    case: CaseArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The netCDF file. By default, the case's name."
        ),
    ] = None,
    settings: SetOption = None,
    plot: Annotated[bool, typer.Option("--plot", help="Also draw the result.")] = False,
    overwrite: OverwriteOption = False,
    threads: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Use at most N threads.")
    ] = None,
    as_json: JsonOption = False,
) -> Report:
    """Run a case and write its fields to a netCDF file."""
    from rdforest.output.files import free_name
    from rdforest.output.netcdf import NetcdfWriter
    from rdforest.runner import Run, check_output

    loaded = load(case, settings)
    schedule = loaded._problem.schedule
    if output or overwrite:
        output = output or Path(f"{loaded.name}.nc")
        check_output(loaded, output, overwrite)
    with waiting("Preparing (the first run of a model compiles it)"):
        job = Run(loaded, threads)
    path = output or free_name(Path(loaded.name), ".nc", *((".png", ".gif") if plot else ()))
    writer = NetcdfWriter(loaded, path, overwrite)
    try:
        with time_bar(schedule.start, schedule.end) as progress:
            job.into(writer, progress)
    except SimulationError as error:
        if error.file != str(path):
            error.remedy += f"\n  {path} holds the {counted(job.records, 'record')} so far."
        raise
    except KeyboardInterrupt:
        say(f"Interrupted. {path} holds the {counted(job.records, 'record')} so far.", aside=True)
        raise typer.Exit(130) from None
    report = _report(loaded, job, path)
    if plot:
        from rdforest.cli.plot import draw
        from rdforest.plots.view import Choices

        figures = draw(path, None, Choices(), overwrite)
        report.fields.update(figures.fields)
        report.lines.extend(figures.lines)
    return report


def _report(case: "Case", job: "Run", path: Path) -> Report:
    from rdforest.case.memory import size_text

    simulation, seconds = job.simulation, job.seconds
    retries = sum(simulation.retries.values())
    fields = {
        "output": str(path),
        "steps": simulation.steps,
        "retries": retries,
        "rejected": simulation.rejected,
        "records": job.records,
        "threads": simulation.workers,
        "seconds": asdict(seconds),
    }
    lines = [
        case.title or case.name,
        f"Reached t = {case._problem.schedule.end:g} in {counted(simulation.steps, 'step')}: "
        f"{seconds.stepping:.2f} s stepping, {seconds.compile:.2f} s compiling or loading, "
        f"{seconds.output:.2f} s writing.",
        *(
            f"  {name}: {low:.6g}" + (f" to {high:.6g}" if high > low else "")
            for name, (low, high) in simulation.ranges().items()
        ),
    ]
    if retries:
        kinds = " and ".join(
            counted(n, f"{kind} step") for kind, n in simulation.retries.items() if n
        )
        lines.append(f"Redid {kinds} in a safer way, to converge and stay non-negative.")
        if case._problem.schedule.step and retries > max(3, simulation.steps / 10):
            say(
                "Warning: many steps were redone, so time.step is too long to be accurate. "
                "Shorten it, or leave it out for adaptive steps.",
                aside=True,
            )
    lines.append(
        f"Wrote {path}: {counted(job.records, 'record')}, {size_text(path.stat().st_size)}."
    )
    return Report(fields, lines)

"""`rdforest converge`"""

import math
import sys
from typing import Annotated

import typer

from rdforest.cli.common import (
    CaseArgument,
    JsonOption,
    Report,
    SetOption,
    ThreadsOption,
    load,
    say,
)


def converge(
    case: CaseArgument,
    settings: SetOption = None,
    levels: Annotated[int, typer.Option(metavar="N", help="Runs for each refinement.")] = 3,
    threads: ThreadsOption = None,
    as_json: JsonOption = False,
) -> Report:
    """Refine a case in time and in space, and report its orders and its estimated error."""
    from rdforest.analysis.convergence import converge
    from rdforest.case.case import problem_of
    from rdforest.case.display.describe import columns
    from rdforest.model.draws import has_draws

    def progress(message: str) -> None:
        if sys.stderr.isatty():
            say(f"Running {message}", aside=True)

    loaded = load(case, settings)
    result = converge(loaded, levels=levels, threads=threads, progress=progress)
    fields: dict[str, object] = {"space": None}
    rows, notes = [["refined in", "species", "order", "estimated error"]], []
    for refinement in map(str, result["refinement"].values):
        entries = fields[refinement] = {}
        for name in loaded.species:
            each = result.sel(refinement=refinement, species=name)
            order, error = float(each["order"]), float(each["error"])
            known = None if math.isnan(order) else order
            entries[name] = {
                "order": known,
                "error": error,
                "differences": each["difference"].values.tolist(),
            }
            rows.append(
                [refinement, name, "-" if known is None else f"{order:.2f}", f"{error:.1e}"]
            )
            if (order < 0.5 and error > 1e-9) or error > 0.2:
                notes.append(
                    f"{name} has not converged in {refinement}, so its error is only a guess."
                )
    if problem_of(loaded).grid.axes and fields["space"] is None:
        notes.append(
            "Space was not refined, since noise, masks, maps and cell_area() belong to one grid."
        )
    if has_draws(*problem_of(loaded).event_trees()):
        notes.append("A small change can alter an event's draws, so the error may be only chance.")
    fields["error"] = total = float(result["error"].sum("refinement").max())
    fields["notes"] = notes
    summary = f"The case as it stands has a relative L2 error of about {total:.1e}."
    return Report(fields, [loaded.title or loaded.name, *columns(rows), summary, *notes])

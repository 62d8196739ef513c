"""`rdforest critical-size`"""

import math
from pathlib import Path

from rdforest.cli.analyses import (
    DirectionOption,
    OutputOption,
    PlotOption,
    Saver,
    by_name,
    finite,
    state_text,
)
from rdforest.cli.common import CaseArgument, JsonOption, OverwriteOption, Report, SetOption, load
from rdforest.progress import waiting


def critical_size(
    case: CaseArgument,
    settings: SetOption = None,
    direction: DirectionOption = None,
    plot: PlotOption = False,
    output: OutputOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> Report:
    """Find the smallest strip and disc, with hostile edges, in which a species can last."""
    from rdforest.analysis.spatial.critical import find_sizes
    from rdforest.case.display.describe import columns

    loaded = load(case, settings)
    saver = Saver(Path(f"{loaded.name}-critical-size"), output, plot, overwrite)
    with waiting("Searching"):
        sizes = find_sizes(loaded, direction)
    entries, rows = [], [["for", "width of a strip", "radius of a disc"]]
    for each in sizes.found:
        entries.append(
            {
                "kind": each.kind,
                "species": each.species,
                "state": by_name(loaded.species, each.state),
                "possible": not math.isinf(each.width),
                "width": finite(each.width),
                "radius": finite(each.radius),
            }
        )
        state, names = state_text(loaded.species, each.state), " and ".join(each.species)
        aim = f"{names} to invade {state}" if each.kind == "invasion" else f"{state} to persist"
        rows.append([aim, _size(each.width), _size(each.radius)])
    report = Report({"sizes": entries}, [loaded.title or loaded.name, *columns(rows)])
    return saver.finish(report, sizes.notes, lambda: sizes.dataset(loaded))


def _size(value: float) -> str:
    return "-" if math.isnan(value) else {0: "any", math.inf: "none"}.get(value, f"{value:.6g}")

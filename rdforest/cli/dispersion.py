"""`rdforest dispersion`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rdforest.cli.analyses import (
    DirectionOption,
    OutputOption,
    PlotOption,
    Saver,
    finite,
    state_text,
)
from rdforest.cli.common import CaseArgument, JsonOption, OverwriteOption, Report, SetOption, load
from rdforest.cli.equilibria import state_fields
from rdforest.progress import waiting

if TYPE_CHECKING:
    from rdforest.analysis.spatial.bands import Bands


def dispersion(
    case: CaseArgument,
    settings: SetOption = None,
    direction: DirectionOption = None,
    plot: PlotOption = False,
    output: OutputOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> Report:
    """Find the wavenumbers at which a ripple grows on each uniform state."""
    from rdforest.analysis.spatial.dispersion import find_dispersion

    loaded = load(case, settings)
    saver = Saver(Path(f"{loaded.name}-dispersion"), output, plot, overwrite)
    with waiting("Searching"):
        found = find_dispersion(loaded, direction)
    entries, lines = [], [loaded.title or loaded.name]
    for number, (each, bands) in enumerate(zip(found.states.found, found.bands, strict=True), 1):
        entries.append(state_fields(loaded.species, each) | _fields(bands))
        lines.append(
            f"  {number}  {state_text(loaded.species, each.state)}: in one stand, {each.type}"
        )
        lines.append(f"     {_verdict(bands)}")
    fields = {
        "equilibria": entries,
        "exhaustive": found.states.exhaustive,
        "bearing": found.bearing,
    }
    return saver.finish(Report(fields, lines), found.notes, lambda: found.dataset(loaded))


def _fields(bands: "Bands | None") -> dict[str, Any]:
    fastest = bands.fastest if bands else math.nan
    return {
        "unstable_bands": bands and [[low, finite(high)] for low, high in bands.unstable],
        "fastest_wavenumber": finite(fastest),
        "fastest_wavelength": 2 * math.pi / fastest if 0 < fastest < math.inf else None,
        "greatest_growth": bands and finite(bands.growth),
    }


def _verdict(bands: "Bands | None") -> str:
    if bands is None:
        return "It cannot be linearised."
    if not bands.unstable:
        return "No wavenumber is unstable."
    spans = " and ".join(
        f"k from {low:.8g} to {high:.8g}" if high < math.inf else f"every k > {low:.8g}"
        for low, high in bands.unstable
    )
    if bands.fastest == math.inf:
        return f"Unstable for {spans}, with no fastest wavelength: patterns will follow the grid."
    if bands.fastest == 0:
        return f"Unstable for {spans}. A uniform change grows fastest, at {bands.growth:.6g}."
    return (
        f"Unstable for {spans}. The wavelength {2 * math.pi / bands.fastest:.6g} "
        f"(k = {bands.fastest:.6g}) grows fastest, at {bands.growth:.6g}."
    )

"""`rdforest cycle`"""

from pathlib import Path

from rdforest.cli.analyses import OutputOption, PlotOption, Saver, by_name, complex_text
from rdforest.cli.common import CaseArgument, JsonOption, OverwriteOption, Report, SetOption, load
from rdforest.progress import waiting


def cycle(
    case: CaseArgument,
    settings: SetOption = None,
    plot: PlotOption = False,
    output: OutputOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> Report:
    """Find the cycle that a case tends to, with its period, ranges and Floquet multipliers."""
    from rdforest.analysis.cycles.cycle import find_cycle
    from rdforest.case.case import problem_of
    from rdforest.case.display.describe import columns

    loaded = load(case, settings)
    saver = Saver(Path(f"{loaded.name}-cycle"), output, plot, overwrite)
    with waiting("Following the case"):
        found = find_cycle(loaded)
    fields = {
        "period": found.period,
        "min": by_name(loaded.species, found.least),
        "max": by_name(loaded.species, found.greatest),
        "stable": found.stable,
        "multipliers": [[z.real, z.imag] for z in found.multipliers.tolist()],
    }
    ranges = zip(loaded.species, found.least, found.greatest, strict=True)
    units, kind = problem_of(loaded).schedule.units, "stable" if found.stable else "neutral"
    lines = [
        loaded.title or loaded.name,
        f"A {kind} cycle of period {found.period:.9g} {units}".strip(),
        *columns([[name, f"{low:.7g}", "to", f"{high:.7g}"] for name, low, high in ranges]),
        f"Floquet multipliers: {complex_text(found.multipliers)}",
    ]
    return saver.finish(Report(fields, lines), found.notes, lambda: found.dataset(loaded))
